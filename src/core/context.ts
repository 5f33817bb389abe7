import type { Cancellation } from './cancellation';
import type { Dispatcher } from './dispatcher';
import type { Id } from './id';
import type { Lifecycle } from './lifecycle';
import type { Report } from './report';
import type { Class, MessageContext, RouteInfo, Session } from './message-context';
import { internalError, isMessageError, type MessageError } from './message-error';
import { cancelledError } from './refusals';
import { failure, type MessageResponse } from './response';

/** What arrives with a message besides its payload. */
export interface Delivery {
  meta?: Readonly<Record<string, string>>;
  signal?: AbortSignal | Cancellation;
  session?: Session;
  attempt?: number;
}

/** What a running message needs from its front controller. */
export interface Host {
  report: Report;
  lifecycle: Lifecycle;
  /** Holds back the disposal of all that the message uses until `work` has settled. */
  hold(context: Context, work: Promise<unknown>): void;
  dispatcherFor(context: Context): Dispatcher;
}

export type Method = (payload: unknown, context: MessageContext) => unknown;

/** Whose method a route calls. It is data, so that all routes of a scope share one function. */
export interface Handler {
  /** Both are known ahead for a singleton alone. */
  instance: object | undefined;
  method: Method | undefined;
  type: Class;
  member: string | symbol;
}

/** The part of a route that its messages refer to. */
export interface Destination extends Handler {
  info: RouteInfo | undefined;
  host: Host;
  /** The groups whose instances a message on this route may use. */
  owners: readonly object[];
}

/** Most messages use none of these, so they live apart and are made on first use. */
interface Extras {
  meta?: Record<string, string>;
  state?: Record<string, unknown>;
  dispatcher?: Dispatcher;
  controller?: AbortController;
  stopped?: MessageError;
  onStop?: (error: MessageError) => void;
}

export class Context implements MessageContext {
  readonly id: Id;
  payload: unknown;
  readonly #destination: Destination;
  readonly #delivery: Delivery | undefined;
  #extras: Extras | undefined;

  constructor(id: Id, payload: unknown, destination: Destination, delivery: Delivery | undefined) {
    this.id = id;
    this.payload = payload;
    this.#destination = destination;
    this.#delivery = delivery;
  }

  get meta(): Record<string, string> {
    return ((this.#extras ??= {}).meta ??= { ...this.#delivery?.meta });
  }

  get state(): Record<string, unknown> {
    return ((this.#extras ??= {}).state ??= {});
  }

  get signal(): AbortSignal {
    const { signal } = ((this.#extras ??= {}).controller ??= new AbortController());
    const { stopped } = this;
    if (stopped) this.stop(stopped);
    return signal;
  }

  get dispatcher(): Dispatcher {
    return ((this.#extras ??= {}).dispatcher ??= this.#destination.host.dispatcherFor(this));
  }

  get session(): Session | undefined {
    return this.#delivery?.session;
  }

  get route(): RouteInfo | undefined {
    return this.#destination.info;
  }

  get attempt(): number {
    return this.#delivery?.attempt ?? 1;
  }

  get destination(): Destination {
    return this.#destination;
  }

  get callerSignal(): Delivery['signal'] {
    return this.#delivery?.signal;
  }

  /** Why nobody waits for this message any longer, if so. */
  get stopped(): MessageError | undefined {
    return (
      this.#extras?.stopped ?? (this.#delivery?.signal?.aborted ? cancelledError() : undefined)
    );
  }

  stop(error: MessageError): void {
    const extras = (this.#extras ??= {});
    extras.stopped ??= error;
    extras.onStop?.(extras.stopped);
    extras.controller?.abort(this.callerSignal?.reason ?? extras.stopped);
  }

  onStop(listener: (error: MessageError) => void): void {
    (this.#extras ??= {}).onStop = listener;
  }

  /** Keeps the message's controllers alive for work that its response does not wait for. */
  hold(work: Promise<unknown>): void {
    this.#destination.host.hold(this, work);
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
    this.#destination.host.report(thrown, this);
    return failure(internalError(thrown));
  }
}

/** Whether code threw only because it heeded the signal. */
export function isAbortError(thrown: unknown, signal: AbortSignal): boolean {
  return thrown === signal.reason || (thrown as Partial<Error> | null)?.name === 'AbortError';
}
