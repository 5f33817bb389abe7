import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Taker } from '../../../core/store/jobs';
import type { Receipt } from '../../../core/messages/jobs';
import { expectedError, type MessageError } from '../../../core/messages/message-error';
import { isRecord } from '../../../wire/json';
import { jsonIn, openEnvelope } from '../envelope';
import { DeadLetters } from './dead-letters';
import { DueOrder } from './due-order';
import type { Feed } from './feed';
import { DELAY_WINDOW } from './feeds';
import { delayLane, leastDelay, queuePlace, SHORT_DELAY } from './lanes';
import type { Publisher } from './publisher';
import type { QueuedMessage } from './queued-message';

const DUE = 'Pigeonhole-Due';
const FORMAT_VERSION = 1;

/** A shorter wait is a timer's. A longer one is the broker's, whose timers are less exact. */
const LONGEST_HOLD = 2000;
const CLOCK_LIFETIME = 5000;
const RETRY_MILLISECONDS = 1000;

interface Due {
  /** Milliseconds since 1970, by the broker's clock. */
  at: number;
  /** The message that was enqueued, of which this one may be a copy. */
  origin: string;
}

/** The time counts from when the broker stores it, so the sender's clock does not matter. */
export function putDelayed(
  publisher: Publisher,
  token: string,
  data: Uint8Array,
  delay: number,
  options: { msgID: string | undefined; timeout: number },
): Promise<Receipt> {
  const header = [DUE, JSON.stringify({ v: FORMAT_VERSION, delay })] as const;
  return publisher.put({ kind: 'delayed', lane: delayLane(delay), token }, data, {
    ...options,
    header,
  });
}

function dueOf(job: QueuedMessage): Due | undefined {
  const due = jsonIn(Buffer.from(job.message.headers?.get(DUE) ?? ''));
  if (!isRecord(due) || due.v !== FORMAT_VERSION) return undefined;
  const { delay, at, origin } = due;
  if (Number.isSafeInteger(delay)) return { at: job.storedAt + Number(delay), origin: job.key };
  const isCopy =
    Number.isSafeInteger(at) && typeof origin === 'string' && /^[\d-]{1,64}$/.test(origin);
  return isCopy ? { at: Number(at), origin } : undefined;
}

/**
 * Hands delayed messages on to the queue. All in one lane wait at least that lane's time, so they
 * ripen in the order in which they came, and only the first few need looking at. One that is ripe
 * but not due moves to the lane for the time that it has left, which is less than half.
 */
export class DelayMover {
  readonly #publisher: Publisher;
  readonly #deadLetters: DeadLetters;
  readonly #announce: Taker['announce'];
  readonly #order: DueOrder;
  readonly #moving = new Set<Promise<void>>();
  readonly #stop = new AbortController();
  #clock: { readAt: number; offset: Promise<number> } | undefined;

  constructor(publisher: Publisher, announce: Taker['announce']) {
    this.#announce = announce;
    this.#order = new DueOrder(publisher.streams.broker);
    this.#publisher = publisher;
    this.#deadLetters = new DeadLetters(publisher);
    setMaxListeners(0, this.#stop.signal);
  }

  wake(feed: Feed): void {
    if (!feed.isReady || this.#stop.signal.aborted) return;
    if (feed.backlog > 0) feed.fetch(DELAY_WINDOW);
    else feed.watch();
  }

  take(job: QueuedMessage, feed: Feed): void {
    feed.inHand++;
    const moving = this.#move(job, feed)
      .catch((cause: unknown) => {
        if (this.#stop.signal.aborted) return job.nak();
        if (!job.isStale)
          this.#publisher.streams.broker.complain('hand on a delayed message', cause);
        job.nak(RETRY_MILLISECONDS);
      })
      .then(() => {
        feed.inHand--;
        this.#moving.delete(moving);
      });
    this.#moving.add(moving);
  }

  /** Gives back the messages that it holds. */
  async drain(): Promise<void> {
    this.#stop.abort();
    this.#order.close();
    await Promise.all(this.#moving);
  }

  async #move(job: QueuedMessage, feed: Feed): Promise<void> {
    const due = dueOf(job);
    if (!due)
      return this.#bury(job, expectedError('INVALID_PAYLOAD', `The header ${DUE} is unreadable`));
    const ripeAt = job.storedAt + leastDelay(feed.lane);
    // So short a rest is not worth a move.
    const wakeAt = due.at - ripeAt < SHORT_DELAY ? due.at : ripeAt;
    const offset = await this.#clockOffset(feed);
    const until = (time: number): number => time - (performance.now() + offset);
    if (until(wakeAt) > LONGEST_HOLD) return job.nak(until(wakeAt) - LONGEST_HOLD / 2);
    while (until(wakeAt) > 0)
      await sleep(Math.ceil(until(wakeAt)), undefined, { signal: this.#stop.signal });
    const left = until(due.at);
    if (left <= 0) return this.#handOn(job, due);
    const header = [DUE, JSON.stringify({ v: FORMAT_VERSION, ...due })] as const;
    const place = { kind: 'delayed', lane: delayLane(left), token: job.token } as const;
    await this.#publisher.put(place, job.message.data, { header, msgID: `moved-${job.key}` });
    job.ack();
  }

  async #handOn(job: QueuedMessage, { at, origin }: Due): Promise<void> {
    const { data } = job.message;
    const opened = openEnvelope(data);
    const group = opened.error ? undefined : opened.group;
    const put = (): Promise<Receipt> =>
      this.#publisher.put(queuePlace(job.token, group), data, { msgID: `due-${origin}` });
    try {
      await (group === undefined ? put() : this.#order.inTurn(group, at, put));
      job.ack();
    } catch (error) {
      if ((error as MessageError).code !== 'TOO_LARGE') throw error;
      await this.#bury(job, error as MessageError);
    }
  }

  async #bury(job: QueuedMessage, error: MessageError): Promise<void> {
    const letter = await this.#deadLetters.add(job, { error, attempts: 0 });
    job.ack();
    if (letter) await this.#announce(letter);
  }

  /**
   * From `performance.now()` to the broker's clock, so that no worker's own clock makes a message
   * early. The broker tells when it last delivered, which was just now, and never after its answer.
   */
  #clockOffset(feed: Feed): Promise<number> {
    const now = performance.now();
    if (this.#clock && now - this.#clock.readAt < CLOCK_LIFETIME) return this.#clock.offset;
    const { streams } = this.#publisher;
    const offset = streams.manager.consumers
      .info(streams.name('delayed'), feed.settings.durable_name)
      .then(({ delivered }) => {
        const time = Date.parse(String(delivered.last_active));
        if (Number.isNaN(time)) throw new Error('the broker did not tell its time');
        return time - performance.now();
      });
    offset.catch(() => (this.#clock = undefined));
    this.#clock = { readAt: now, offset };
    return offset;
  }
}
