import type { ConsumerInfo } from '@nats-io/jetstream';
import { millis, nanos, type Msg } from '@nats-io/transport-node';
import { LONGEST_DELAY } from '../../../core/deadline';
import type { StreamKind } from '../subjects';
import type { QueuedMessage } from './queued-message';
import type { ConsumerSettings, Streams } from './streams';

/** Long, because nats-server 2.9 puts off a retry by `ackWait` if it meets a pull as that expires. */
const PULL_MILLISECONDS = 120_000;
/** How long room is kept for messages that another worker may have taken first. */
const RESERVE_MILLISECONDS = 100;
const LONGEST_HEARTBEAT = 5000;
const LONGEST_PAUSE = 5000;

/** What a fetch may bring at once, besides room for one message. A broker hangs up on a worker that is sent too much. */
const FETCH_BYTES = 256 * 1024;

const [HEARTBEAT, EXPIRED] = [100, 408];

/** How a broker ends a fetch that has a bound in bytes. */
const FETCH_ENDED = /Exceeds MaxBytes|Batch Completed/i;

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
  /** Room that is kept for what the open fetch may still bring. */
  fetching = 0;
  /** Messages of this feed that the worker has not answered yet. */
  inHand = 0;
  /** The consumer's own, which an operator may have changed. */
  ackWait = 30_000;
  readonly #host: FeedHost;
  #state: State = 'opening';
  #limits = { batch: Infinity, expires: PULL_MILLISECONDS, bytes: Infinity };
  #restsUntil = 0;
  #pulls = 0;
  /** Messages that the open pull may still bring. */
  #asked = 0;
  #failures = 0;
  #timer: NodeJS.Timeout | undefined;
  #reservation: NodeJS.Timeout | undefined;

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
    const { broker } = this.#host.streams;
    const { epoch } = broker;
    this.open().catch((error: unknown) => epoch === broker.epoch && this.#fail(error));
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
    // With `no_wait` it ends once it has brought something and no more is there.
    const batch = Math.min(most, this.#limits.batch);
    const bytes = Math.min(this.#host.streams.broker.maxPayload + FETCH_BYTES, this.#limits.bytes);
    this.#pull({ batch, no_wait: true, max_bytes: batch > 1 ? bytes : undefined });
    this.fetching = this.#asked;
    this.#reservation = setTimeout(() => {
      this.fetching = 0;
      this.#host.wake(this);
    }, RESERVE_MILLISECONDS);
  }

  watch(): void {
    this.#pull({ batch: 1 });
  }

  /** Leaves the consumer to the other workers for a while. */
  rest(milliseconds: number): void {
    this.#restsUntil = performance.now() + milliseconds;
    if (this.#state === 'ready') this.#ready();
  }

  delivered(job: QueuedMessage): void {
    this.backlog = job.backlog;
    this.#failures = 0;
    if (this.#state !== 'pulling') return;
    if (--this.#asked === 0) return this.#ready();
    this.fetching &&= this.#asked;
    this.#timer?.refresh();
  }

  /** The broker's word on a pull, which `pull` numbers. */
  heard(pull: number, { headers }: Msg): void {
    if (this.#state !== 'pulling' || pull !== this.#pulls) return;
    const { code, description } = headers ?? {};
    if (FETCH_ENDED.test(description ?? '')) return this.#ready();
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
    const expires = Math.min(PULL_MILLISECONDS, 0.9 * millis(config.max_expires || Infinity));
    this.#limits = {
      batch: config.max_batch || Infinity,
      expires: Math.ceil(expires),
      bytes: config.max_bytes || Infinity,
    };
    this.backlog = num_pending;
  }

  #pull(request: { batch: number; no_wait?: true; max_bytes?: number }): void {
    const { expires } = this.#limits;
    // At each heartbeat the broker also drops the pull of a worker that has died.
    const heartbeat = Math.ceil(Math.min(LONGEST_HEARTBEAT, this.ackWait / 3, expires / 3));
    const text = JSON.stringify({
      ...request,
      expires: nanos(expires),
      idle_heartbeat: nanos(heartbeat),
    });
    const { streams, inbox } = this.#host;
    const name = this.settings.durable_name;
    const subject = `${streams.api}.CONSUMER.MSG.NEXT.${streams.name(this.kind)}.${name}`;
    this.#enter('pulling');
    this.#asked = request.batch;
    streams.broker.tell(subject, text, `${inbox}.${name}.${++this.#pulls}`);
    // A pull on a consumer that is gone gets no answer at all.
    const silence = (): void =>
      this.#fail(new Error(`no answer (${this.settings.filter_subject})`));
    this.#timer = setTimeout(silence, 2 * heartbeat + 2000);
  }

  /** A failure or two is usual: a leader changes, or an operator changes a limit. */
  #fail(cause: unknown): void {
    if (this.#state === 'closed') return;
    const { streams } = this.#host;
    if (this.#failures > 1) streams.broker.complain('take queued messages', cause);
    const pause = Math.min(LONGEST_PAUSE, 50 * 4 ** this.#failures++);
    this.#enter('resting');
    this.#host.wake(this);
    // After an outage every feed is opened anew.
    if (streams.broker.isSendable) this.#timer = setTimeout(() => this.reopen(), pause);
  }

  #ready(): void {
    const rest = Math.min(this.#restsUntil - performance.now(), LONGEST_DELAY);
    this.#enter(rest > 0 ? 'resting' : 'ready');
    if (rest > 0) this.#timer = setTimeout(() => this.#ready(), rest);
    else this.#host.wake(this);
  }

  #enter(state: State): void {
    clearTimeout(this.#timer);
    clearTimeout(this.#reservation);
    this.#state = state;
    this.fetching = 0;
  }
}
