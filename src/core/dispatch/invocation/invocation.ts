import { Cancellation, isAbortError } from '../../cancellation';
import type { Connection } from '../../messages/connection';
import type { StreamingDispatcher } from '../../messages/dispatcher';
import type { Id } from '../../messages/id';
import type { ContextJobs } from '../../messages/jobs';
import { internalError, isMessageError, type MessageError } from '../../messages/message-error';
import { cancelledError } from '../../messages/refusals';
import { failure, isResponse, type MessageResponse } from '../../messages/response';
import type { Presence, Rooms } from '../../messages/rooms';
import type { Attempt } from '../../policies/policy';
import type { Report } from '../../report';
import { discard } from '../../streams/iterables';
import type { PauseWatcher, StreamedMessage } from '../../streams/pump';
import type { Delivery, LimitMet } from './delivery';
import type { Destination } from './destination';
import { LazyContext, type ContextSource } from './lazy-context';
import type { Origin } from './origin';
import type { RunningMessage, RunningMessages } from './running-messages';

/** What a front controller lends to each of its messages. */
export interface InvocationHost {
  readonly report: Report;
  readonly rooms: Rooms & Presence;
  readonly jobs: ContextJobs;
  readonly running: RunningMessages;
  dispatcherFor(sender: Invocation): StreamingDispatcher;
}

/** Has these where one message sent another: the sender, and how many sent that one in turn. */
export interface NestedDelivery extends Delivery {
  sender?: Invocation | undefined;
  depth?: number;
  /** Whether a keyed message sent it, at any depth. */
  isUnderKey?: boolean | undefined;
}

/** What the context of a keyed handler has in place of the parts that act at once. */
export type Effects = Pick<ContextSource, 'rooms' | 'jobs' | 'connection' | 'forget'>;

function refuseToForget(): never {
  throw new TypeError(
    'context.forget() deletes the state of a key: call it in a handler of a keyed controller.',
  );
}

const NO_WATCHERS: readonly PauseWatcher[] = [];

/** Most messages use none of these, so they live apart and are made on first use. */
class Extras {
  stopping: Cancellation | undefined = undefined;
  /** In a fork: what it was forked from, and its number. */
  outer: Invocation | undefined = undefined;
  attempt: number | undefined = undefined;
  effects: Effects | undefined = undefined;
  isSealed = false;
  pauseWatchers = NO_WATCHERS;
}

/**
 * One message on one route, as the steps see it. Users see only its `context`. A policy that may
 * run the handler more than once forks it for each attempt.
 */
export class Invocation implements Attempt, ContextSource, StreamedMessage {
  readonly route: Destination;
  readonly delivery: NestedDelivery | undefined;
  readonly context: LazyContext;
  readonly #host: InvocationHost;
  #running: RunningMessage | undefined;
  #extras: Extras | undefined;

  constructor(
    host: InvocationHost,
    route: Destination,
    id: Id,
    payload: unknown,
    delivery: NestedDelivery | undefined,
    outer?: LazyContext,
  ) {
    this.#host = host;
    this.route = route;
    this.delivery = delivery;
    this.context = new LazyContext(id, payload, this, outer);
  }

  /** Shared by a message and its forks. */
  get running(): RunningMessage {
    return (this.#running ??= this.#host.running.track(this));
  }

  get parent(): Invocation | undefined {
    return this.#extras?.outer ?? this.delivery?.sender;
  }

  get attempt(): number {
    return this.#extras?.attempt ?? this.delivery?.attempt ?? 1;
  }

  get rooms(): Rooms & Presence {
    return (this.#extras?.effects ?? this.#host).rooms;
  }

  get jobs(): ContextJobs {
    return (this.#extras?.effects ?? this.#host).jobs;
  }

  get connection(): Connection | undefined {
    return (this.#extras?.effects ?? this.delivery)?.connection;
  }

  get forget(): () => void {
    return this.#extras?.effects?.forget ?? refuseToForget;
  }

  get origin(): Origin {
    const { isRemote = false, sender, client, meta } = this.delivery ?? {};
    return { isRemote, isNested: sender !== undefined, transport: client?.transport, meta };
  }

  get stopped(): MessageError | undefined {
    const extras = this.#extras;
    if (extras?.isSealed) return undefined;
    const reason = (extras?.stopping?.reason as MessageError | undefined) ?? extras?.outer?.stopped;
    return reason ?? (this.delivery?.signal?.aborted ? cancelledError() : undefined);
  }

  get stopping(): Cancellation {
    const extras = (this.#extras ??= new Extras());
    if (extras.stopping) return extras.stopping;
    const [own, outer] = [(extras.stopping = new Cancellation()), extras.outer?.stopping];
    outer?.listen(() => own.abort(outer.reason));
    return own;
  }

  get hasSentItems(): boolean {
    return this.running.hasSentItems;
  }

  get pauseWatchers(): readonly PauseWatcher[] {
    return this.#extras?.pauseWatchers ?? NO_WATCHERS;
  }

  stop(error: MessageError): void {
    if (!this.#extras?.isSealed) this.stopping.abort(error);
  }

  /** Its commit begins, so nothing stops it any longer. */
  seal(): void {
    (this.#extras ??= new Extras()).isSealed = true;
  }

  /** For a fork whose context is to have these. */
  divert(effects: Effects): void {
    (this.#extras ??= new Extras()).effects = effects;
  }

  fork(isRetry: boolean): Invocation {
    const { context, running } = this;
    const { id, payload } = context;
    const fork = new Invocation(this.#host, this.route, id, payload, this.delivery, context);
    const extras = (fork.#extras = new Extras());
    fork.#running = running;
    extras.outer = this;
    extras.attempt = running.countAttempt(isRetry);
    extras.pauseWatchers = this.pauseWatchers;
    return fork;
  }

  outlast(handler: PromiseLike<unknown>): void {
    this.running.outlast(handler);
  }

  enterLine(): () => void {
    this.delivery?.onLimit?.({});
    return this.running.enterLine();
  }

  drop(result: unknown): void {
    discard(isResponse(result) && result.ok ? result.value : result, (error) => this.fail(error));
  }

  watchPauses(watcher: PauseWatcher): void {
    if (this.delivery?.items === undefined) return;
    (this.#extras ??= new Extras()).pauseWatchers = [...this.pauseWatchers, watcher];
  }

  onStreamOpen(): void {
    this.running.onStreamOpen();
  }

  onStreamItem(item: unknown): void {
    const { running } = this;
    running.onStreamItem();
    for (const observer of this.route.observers) observer.onItem?.(running.context, item);
  }

  turnAway(error: MessageError, limit: LimitMet = {}): MessageResponse<never> {
    this.delivery?.onLimit?.(limit);
    return failure(error);
  }

  newDispatcher(): StreamingDispatcher {
    return this.#host.dispatcherFor(this);
  }

  report(error: unknown): void {
    this.#host.report(error, this.context);
  }

  fail(thrown: unknown): MessageResponse<never> {
    try {
      if (isMessageError(thrown)) return failure(thrown);
      const { stopped } = this;
      if (stopped && isAbortError(thrown, this.context.signal)) return failure(stopped);
    } catch {
      // A value that throws when it is looked at is unexpected like any other.
    }
    this.report(thrown);
    return failure(internalError(thrown));
  }
}
