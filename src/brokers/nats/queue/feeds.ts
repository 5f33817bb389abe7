import { nanos, type Msg, type Subscription } from '@nats-io/transport-node';
import type { Id } from '../../../core/messages/id';
import type { Broker } from '../broker';
import type { LaneKind } from '../subjects';
import { Feed, type FeedHost } from './feed';
import { laneName, laneNamed } from './lanes';
import { QueuedMessage } from './queued-message';
import { unblock } from './repair';
import { Standstill } from './standstill';
import type { ConsumerSettings, Streams } from './streams';

/** How often a worker looks for a lane whose announcement it missed, or that is stuck. */
const REVIEW_MILLISECONDS = 30_000;
const OPENED_AT_ONCE = 16;

/** The delayed messages of a lane that workers look at, at one time. */
export const DELAY_WINDOW = 128;
/** No handler runs while a delayed message is moved, so this can be short. */
const DELAY_ACK_WAIT = 5000;

interface Receiver {
  /** `feed` is missing if the worker has lost its handler since it asked. */
  take(job: QueuedMessage, feed: Feed | undefined): void;
  wake(feed: Feed): void;
}

/** The consumers that a worker reads: one for each of its ids, and one for each lane in use. */
export class Feeds {
  readonly #streams: Streams;
  readonly #broker: Broker;
  readonly #ackWait: number;
  readonly #receiver: Receiver;
  readonly #host: FeedHost;
  /** By the consumer's name. */
  readonly #feeds = new Map<string, Feed>();
  readonly #kept = new Set<QueuedMessage>();
  readonly #standstill: Standstill;
  readonly #inbox: Subscription;
  readonly #review: NodeJS.Timeout;
  readonly #stopListening: () => void;
  #isClosed = false;

  constructor(streams: Streams, ackWait: number, receiver: Receiver) {
    const { broker } = streams;
    this.#streams = streams;
    this.#broker = broker;
    this.#ackWait = ackWait;
    this.#receiver = receiver;
    this.#host = { streams, inbox: broker.newInbox(), wake: (feed) => receiver.wake(feed) };
    this.#standstill = new Standstill(Math.min(ackWait, DELAY_ACK_WAIT) / 4, () => broker.settle());
    this.#inbox = broker.subscribe(`${this.#host.inbox}.>`, (message) => this.#receive(message));
    this.#review = setInterval(() => void this.findLanes(), REVIEW_MILLISECONDS).unref();
    this.#stopListening = broker.onChange(() => {
      if (broker.status === 'closed') return void this.close();
      if (broker.status !== 'connected') return;
      // The renewals that fell in the outage were lost.
      for (const job of this.#kept) job.renew();
      for (const feed of this.#feeds.values()) feed.reopen();
      void this.findLanes();
    });
  }

  /** Rejects with the first consumer that the broker refuses. That one is tried again and again. */
  async setIds(ids: readonly Id[]): Promise<void> {
    const { subjects } = this.#broker;
    const wanted = new Map(ids.map((id) => [subjects.consumer(id), id]));
    for (const [name, feed] of this.#feeds) {
      if (feed.kind !== 'job' || wanted.has(name)) continue;
      this.#feeds.delete(name);
      void feed.close();
    }
    const added: Feed[] = [];
    for (const [name, id] of wanted) {
      if (this.#feeds.has(name) || this.#isClosed) continue;
      const feed = new Feed(this.#host, 'job', {
        durable_name: name,
        filter_subject: subjects.of('job', id),
        ack_wait: nanos(this.#ackWait),
        // Messages that wait out a back-off count against this, and must not hold up the rest.
        max_ack_pending: -1,
      });
      this.#feeds.set(name, feed);
      added.push(feed);
    }
    await openAll(added);
  }

  /** `name` may be any text that a peer sent. */
  addLane(name: string): void {
    const found = laneNamed(name);
    if (!found || this.#feeds.has(name) || this.#isClosed) return;
    const feed = new Feed(this.#host, found.kind, this.#laneSettings(found), found.lane);
    this.#feeds.set(name, feed);
    feed.reopen();
  }

  /** Never rejects. */
  async findLanes(): Promise<void> {
    for (const kind of ['group', 'delayed'] as const) {
      if (this.#isClosed || !this.#broker.isSendable) return;
      await this.#findLanesOf(kind).catch((cause: unknown) => {
        if (!this.#isClosed) this.#broker.complain('look for groups and delayed messages', cause);
      });
    }
  }

  /** Resolves once nothing more can arrive. */
  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearInterval(this.#review);
    this.#standstill.stop();
    const drained = this.#inbox.drain().catch(() => undefined);
    const closed = [...this.#feeds.values()].map((feed) => feed.close());
    await this.#broker.settle(() => Promise.all([drained, ...closed]));
  }

  /** The broker delivers what is still in hand again after `ackWait`. */
  letGoOfAll(): void {
    this.#stopListening();
    for (const job of this.#kept) job.letGo();
  }

  async #findLanesOf(kind: LaneKind): Promise<void> {
    const stream = await this.#streams.find(kind);
    if (!stream) return;
    for (const subject of Object.keys(stream.state.subjects ?? {}))
      this.addLane(laneName(kind, subject.split('.').at(-2) ?? ''));
    for await (const consumer of this.#streams.manager.consumers.list(stream.config.name)) {
      this.addLane(consumer.name);
      const feed = this.#feeds.get(consumer.name);
      if (feed?.inHand === 0) await unblock(this.#streams, feed, consumer);
    }
  }

  #laneSettings({ kind, lane }: { kind: LaneKind; lane: number }): ConsumerSettings {
    return {
      durable_name: laneName(kind, lane),
      filter_subject: this.#broker.subjects.under(kind, lane, '*'),
      ack_wait: nanos(kind === 'group' ? this.#ackWait : DELAY_ACK_WAIT),
      // This is what keeps a group in order: the next message waits for the one before to end.
      max_ack_pending: kind === 'group' ? 1 : DELAY_WINDOW,
    };
  }

  #receive(message: Msg): void {
    if (!message.reply?.startsWith('$JS.ACK.')) {
      const [name = '', pull] = message.subject.split('.').slice(-2);
      return this.#feeds.get(name)?.heard(Number(pull), message);
    }
    const job = new QueuedMessage(this.#broker, message);
    const feed = this.#feeds.get(job.consumer);
    this.#kept.add(job);
    job.keep(feed?.ackWait ?? this.#ackWait, this.#standstill.since(), () =>
      this.#kept.delete(job),
    );
    feed?.delivered(job);
    this.#receiver.take(job, feed);
  }
}

/** A few at a time, because the broker answers such requests one by one, and each has a deadline. */
async function openAll(feeds: Feed[]): Promise<void> {
  for (let start = 0; start < feeds.length; start += OPENED_AT_ONCE) {
    try {
      await Promise.all(feeds.slice(start, start + OPENED_AT_ONCE).map((feed) => feed.open()));
    } catch (error) {
      for (const feed of feeds.slice(start)) feed.reopen();
      throw error;
    }
  }
}
