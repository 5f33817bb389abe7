import { Cancellation } from '../cancellation';
import type { Connection } from '../messages/connection';
import type { MessageContext, RouteInfo, Session } from '../messages/context';
import type { StreamingDispatcher } from '../messages/dispatcher';
import type { Id } from '../messages/id';
import { internalError, isMessageError, type MessageError } from '../messages/message-error';
import { cancelledError } from '../messages/refusals';
import { failure, type MessageResponse } from '../messages/response';
import type { Rooms } from '../rooms/local-rooms';
import type { ItemDeadline, ItemSink } from '../streams/pump';
import type { Route } from './route-table';
import { RunningMessage } from './running-messages';

/** What arrives with a message besides its payload. */
export interface Delivery {
  readonly meta?: Readonly<Record<string, string>> | undefined;
  readonly signal?: AbortSignal | Cancellation | undefined;
  readonly session?: Session | undefined;
  readonly connection?: Connection | undefined;
  readonly attempt?: number | undefined;
  /** Takes the items, if the handler gives an async iterable. Without it, that is the result. */
  readonly items?: ItemSink | undefined;
  /** Set where a socket's client sent the message, to whom `@Internal` routes do not exist. */
  readonly client?: { readonly transport: string; readonly remoteAddress: string | undefined };
  /** Whether the wire format has no way to send a lone value but as a list of one. */
  readonly isPositional?: boolean | undefined;
  /** Set on whatever comes through the backend. */
  isRemote?: boolean;
  /** The message that sent this one, and how many sent that one in turn. */
  sender?: Context | undefined;
  depth?: number;
}

/** Most messages use none of these, so they live apart and are made on first use. */
class Extras {
  meta: Record<string, string> | undefined = undefined;
  state: Record<string, unknown> | undefined = undefined;
  dispatcher: StreamingDispatcher | undefined = undefined;
  signal: AbortSignal | undefined = undefined;
  stop: Cancellation | undefined = undefined;
  /** On an attempt: the context that it was forked from. */
  outer: Context | undefined = undefined;
  attempt: number | undefined = undefined;
  deadline: ItemDeadline | undefined = undefined;
}

export class Context implements MessageContext {
  readonly id: Id;
  payload: unknown;
  readonly #route: Route;
  readonly #delivery: Delivery | undefined;
  #extras: Extras | undefined;
  #running: RunningMessage | undefined;

  constructor(id: Id, payload: unknown, route: Route, delivery: Delivery | undefined) {
    this.id = id;
    this.payload = payload;
    this.#route = route;
    this.#delivery = delivery;
  }

  get meta(): Record<string, string> {
    const extras = this.#made();
    return (extras.meta ??= extras.outer?.meta ?? { ...this.#delivery?.meta });
  }

  get state(): Record<string, unknown> {
    const extras = this.#made();
    return (extras.state ??= extras.outer?.state ?? {});
  }

  get signal(): AbortSignal {
    const signal = (this.#made().signal ??= this.#newSignal());
    const { stopped } = this;
    if (stopped) this.stop(stopped);
    return signal;
  }

  get dispatcher(): StreamingDispatcher {
    return (this.#made().dispatcher ??= this.#route.router.dispatcherFor(this));
  }

  get session(): Session | undefined {
    return this.#delivery?.session;
  }

  get connection(): Connection | undefined {
    return this.#delivery?.connection;
  }

  get rooms(): Rooms {
    return this.#route.router.rooms;
  }

  get route(): RouteInfo | undefined {
    return this.#route.info;
  }

  get attempt(): number {
    return this.#extras?.attempt ?? this.#delivery?.attempt ?? 1;
  }

  get target(): Route {
    return this.#route;
  }

  get delivery(): Delivery | undefined {
    return this.#delivery;
  }

  /** What an attempt was forked from, or else the message that sent this one. */
  get parent(): Context | undefined {
    return this.#extras?.outer ?? this.#delivery?.sender;
  }

  /** Shared by a message and its attempts. */
  get running(): RunningMessage {
    return (this.#running ??= new RunningMessage(this, this.#route.router.running));
  }

  /** The innermost `@Timeout`, which a stream starts afresh for each item. */
  get deadline(): ItemDeadline | undefined {
    return this.#extras?.deadline;
  }

  set deadline(deadline: ItemDeadline | undefined) {
    this.#made().deadline = deadline;
  }

  /** Why nobody waits for this message any longer, if so. */
  get stopped(): MessageError | undefined {
    const extras = this.#extras;
    const reason = (extras?.stop?.reason as MessageError | undefined) ?? extras?.outer?.stopped;
    return reason ?? (this.#delivery?.signal?.aborted ? cancelledError() : undefined);
  }

  /** Aborts with `stopped` as its reason. */
  get stopping(): Cancellation {
    const extras = this.#made();
    if (extras.stop) return extras.stop;
    const [stop, outer] = [(extras.stop = new Cancellation()), extras.outer?.stopping];
    outer?.listen(() => stop.abort(outer.reason));
    return stop;
  }

  stop(error: MessageError): void {
    this.stopping.abort(error);
  }

  /** One try of the handler. It stops apart, so that a timeout does not spoil the next try. */
  fork(isRetry: boolean): Context {
    const { running } = this;
    if (isRetry) running.retries++;
    const attempt = new Context(this.id, this.payload, this.#route, this.#delivery);
    const extras = attempt.#made();
    attempt.#running = running;
    extras.outer = this;
    extras.attempt = (this.#delivery?.attempt ?? 1) + running.retries;
    extras.deadline = this.deadline;
    return attempt;
  }

  /** Turns whatever was thrown into a response, and reports what was not expected. */
  fail(thrown: unknown): MessageResponse<never> {
    try {
      if (isMessageError(thrown)) return failure(thrown);
      const { stopped } = this;
      if (stopped && isAbortError(thrown, this.signal)) return failure(stopped);
    } catch {
      // A value that throws when it is looked at is unexpected like any other.
    }
    this.#route.router.report(thrown, this);
    return failure(internalError(thrown));
  }

  #made(): Extras {
    return (this.#extras ??= new Extras());
  }

  #newSignal(): AbortSignal {
    const [controller, { stopping }] = [new AbortController(), this];
    stopping.listen(() => {
      // At a timeout, `fetch` and its like reject with the AbortError that handlers look for.
      const isTimeout = (stopping.reason as MessageError).code === 'TIMEOUT';
      controller.abort(this.#delivery?.signal?.reason ?? (isTimeout ? undefined : stopping.reason));
    });
    return controller.signal;
  }
}

/** Whether code threw only because it heeded the signal. */
export function isAbortError(thrown: unknown, signal: AbortSignal): boolean {
  return thrown === signal.reason || (thrown as Partial<Error> | null)?.name === 'AbortError';
}
