import type { ConsumerInfo } from '@nats-io/jetstream';
import { millis, nanos, type Msg } from '@nats-io/transport-node';
import type { StreamKind } from '../subjects';
import type { Job } from './job';
import type { ConsumerSettings, Streams } from './streams';

const WATCH_MILLISECONDS = 30_000;
/** How long room is kept for messages that another worker may have taken first. */
const FETCH_MILLISECONDS = 100;
const LONGEST_HEARTBEAT = 5000;
const LONGEST_PAUSE = 5000;

const [HEARTBEAT, EXPIRED] = [100, 408];

type State = 'opening' | 'ready' | 'pulling' | 'resting' | 'closed';

export interface FeedHost {
  streams: Streams;
  inbox: string;
  /** Told when the feed can pull again. */
  wake(feed: Feed): void;
}

/**
 * One consumer, with at most one pull open. A fetch asks for messages that are known to be there.
 * A watch waits for the next one to come. The pulls are written here, because the client's own take
 * a subscription each, and wait at least a second.
 */
export class Feed {
  readonly kind: StreamKind;
  readonly lane: number;
  readonly settings: ConsumerSettings;
  /** Messages that wait on the broker, as far as is known. */
  backlog = 0;
  /** Messages that the open fetch may still bring. */
  fetching = 0;
  /** Messages of this feed that the worker has not answered yet. */
  inHand = 0;
  /** The consumer's own, which an operator may have changed. */
  ackWait = 30_000;
  readonly #host: FeedHost;
  #state: State = 'opening';
  #limits = { batch: Infinity, expires: WATCH_MILLISECONDS };
  #pulls = 0;
  #failures = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(host: FeedHost, kind: StreamKind, settings: ConsumerSettings, lane = 0) {
    this.#host = host;
    this.kind = kind;
    this.settings = settings;
    this.lane = lane;
  }

  get isReady(): boolean {
    return this.#state === 'ready';
  }

  async open(): Promise<void> {
    if (this.#state === 'closed') return;
    this.#enter('opening');
    const info = await this.#host.streams.ensureConsumer(this.kind, this.settings);
    if (this.#state !== 'opening') return;
    this.#adopt(info);
    this.#ready();
  }

  /** Opens the consumer, and tries until it can. */
  reopen(): void {
    this.open().catch((error: unknown) => this.#fail(error));
  }

  /** Resolves once the broker has dropped a watch whose inbox is gone. */
  async close(): Promise<void> {
    const wasPulling = this.#state === 'pulling';
    this.#enter('closed');
    const { streams } = this.#host;
    // Asking makes it look. A dead watch would make nats-server 2.9 put off the next retry.
    if (wasPulling && streams.broker.isSendable)
      await streams.manager.consumers
        .info(streams.name(this.kind), this.settings.durable_name)
        .catch(() => undefined);
  }

  fetch(most: number): void {
    const batch = Math.min(most, this.#limits.batch);
    const expires = Math.min(FETCH_MILLISECONDS, this.#limits.expires);
    this.#pull(`{"batch":${batch},"expires":${nanos(expires)}}`, expires);
    this.fetching = batch;
  }

  watch(): void {
    const { expires } = this.#limits;
    // At each heartbeat the broker also drops the watch of a worker that has died.
    const heartbeat = Math.ceil(Math.min(LONGEST_HEARTBEAT, this.ackWait / 3, expires / 3));
    const request = { batch: 1, expires: nanos(expires), idle_heartbeat: nanos(heartbeat) };
    this.#pull(JSON.stringify(request), heartbeat);
  }

  /** Leaves the consumer to the other workers for a while. */
  rest(milliseconds: number): void {
    if (this.#state !== 'ready') return;
    this.#enter('resting');
    this.#timer = setTimeout(() => this.#ready(), milliseconds);
  }

  delivered(job: Job): void {
    this.backlog = job.backlog;
    this.#failures = 0;
    if (this.#state === 'pulling' && --this.fetching <= 0) this.#ready();
  }

  /** The broker's word on a pull, which `pull` numbers. */
  heard(pull: number, { headers }: Msg): void {
    if (this.#state !== 'pulling' || pull !== this.#pulls) return;
    const { code, description } = headers ?? {};
    if (code !== HEARTBEAT && code !== EXPIRED)
      return this.#fail(
        new Error(`${description || 'no answer'} (${this.settings.filter_subject})`),
      );
    this.#failures = 0;
    if (code === HEARTBEAT) return void this.#timer?.refresh();
    this.backlog = 0;
    this.#ready();
  }

  #adopt({ config, name, num_pending }: ConsumerInfo): void {
    if (config.deliver_subject) throw new Error(`the consumer ${name} pushes: remove it`);
    if (this.kind === 'group' && config.max_ack_pending !== 1)
      throw new Error(`the consumer ${name} keeps no order: set its max_ack_pending to 1`);
    // An operator's `backoff` list takes the place of `ack_wait`.
    this.ackWait = millis(Math.min(config.ack_wait ?? Infinity, ...(config.backoff ?? [])));
    // The broker compares two readings of its clock, so the limit itself may be refused.
    const expires = Math.min(WATCH_MILLISECONDS, 0.9 * millis(config.max_expires || Infinity));
    this.#limits = { batch: config.max_batch || Infinity, expires: Math.ceil(expires) };
    this.backlog = num_pending;
  }

  #pull(request: string, answerWithin: number): void {
    const { streams, inbox } = this.#host;
    const name = this.settings.durable_name;
    const subject = `${streams.api}.CONSUMER.MSG.NEXT.${streams.name(this.kind)}.${name}`;
    this.#enter('pulling');
    streams.broker.tell(subject, request, `${inbox}.${name}.${++this.#pulls}`);
    // A pull on a consumer that is gone gets no answer at all.
    const silence = (): void =>
      this.#fail(new Error(`no answer (${this.settings.filter_subject})`));
    this.#timer = setTimeout(silence, 2 * answerWithin + 2000);
  }

  /** One failure is usual: a leader changes, or an operator changes a limit. */
  #fail(cause: unknown): void {
    if (this.#state === 'closed') return;
    const { streams } = this.#host;
    if (this.#failures > 0) streams.broker.complain('take queued messages', cause);
    const pause = Math.min(LONGEST_PAUSE, 50 * 4 ** this.#failures++);
    this.#enter('resting');
    this.#host.wake(this);
    // After an outage every feed is opened anew.
    if (streams.broker.isSendable) this.#timer = setTimeout(() => this.reopen(), pause);
  }

  #ready(): void {
    this.#enter('ready');
    this.#host.wake(this);
  }

  #enter(state: State): void {
    clearTimeout(this.#timer);
    this.#state = state;
    this.fetching = 0;
  }
}
