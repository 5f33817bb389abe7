import type { Cancellation } from '../../cancellation';
import type { Connection } from '../../messages/connection';
import type { Context, RouteInfo, Session } from '../../messages/context';
import type { StreamingDispatcher } from '../../messages/dispatcher';
import type { Id } from '../../messages/id';
import type { ContextJobs, JobInfo } from '../../messages/jobs';
import type { MessageError } from '../../messages/message-error';
import type { Presence, Rooms } from '../../messages/rooms';
import type { Delivery } from './delivery';
import type { Destination } from './destination';
import { ORIGIN, type Origin } from './origin';

/** What a context reads of its message. */
export interface ContextSource {
  readonly route: Destination;
  readonly delivery: Delivery | undefined;
  readonly origin: Origin;
  readonly rooms: Rooms & Presence;
  readonly jobs: ContextJobs;
  readonly connection: Connection | undefined;
  readonly forget: () => void;
  readonly attempt: number;
  readonly stopped: MessageError | undefined;
  readonly stopping: Cancellation;
  stop(error: MessageError): void;
  report(error: unknown): void;
  newDispatcher(): StreamingDispatcher;
}

/** Most messages use none of these, so they live apart and are made on first use. */
class Parts {
  meta: Record<string, string> | undefined = undefined;
  state: Record<string, unknown> | undefined = undefined;
  dispatcher: StreamingDispatcher | undefined = undefined;
  signal: AbortSignal | undefined = undefined;
  /** In an attempt: the context whose `meta` and `state` it shares. */
  outer: LazyContext | undefined = undefined;
}

let readSource: (value: object) => ContextSource | undefined;

/** The context that users get. It has no member but the documented ones: other names are theirs. */
export class LazyContext implements Context {
  readonly id: Id;
  payload: unknown;
  readonly #source: ContextSource;
  #parts: Parts | undefined;

  constructor(id: Id, payload: unknown, source: ContextSource, outer?: LazyContext) {
    this.id = id;
    this.payload = payload;
    this.#source = source;
    if (!outer) return;
    (this.#parts = new Parts()).outer = outer;
    const hasUsersFields = Reflect.ownKeys(outer).length > 2;
    if (hasUsersFields) Object.defineProperties(this, Object.getOwnPropertyDescriptors(outer));
  }

  get meta(): Record<string, string> {
    const parts = (this.#parts ??= new Parts());
    return (parts.meta ??= parts.outer?.meta ?? { ...this.#source.delivery?.meta });
  }

  get state(): Record<string, unknown> {
    const parts = (this.#parts ??= new Parts());
    return (parts.state ??= parts.outer?.state ?? {});
  }

  get signal(): AbortSignal {
    const source = this.#source;
    const signal = ((this.#parts ??= new Parts()).signal ??= signalOf(source));
    // Until a message has had to wait, nothing follows its sender's signal.
    const { stopped } = source;
    if (stopped) source.stop(stopped);
    return signal;
  }

  get dispatcher(): StreamingDispatcher {
    return ((this.#parts ??= new Parts()).dispatcher ??= this.#source.newDispatcher());
  }

  get session(): Session | undefined {
    return this.#source.delivery?.session;
  }

  get connection(): Connection | undefined {
    return this.#source.connection;
  }

  get rooms(): Rooms & Presence {
    return this.#source.rooms;
  }

  get jobs(): ContextJobs {
    return this.#source.jobs;
  }

  get job(): JobInfo | undefined {
    return this.#source.delivery?.job;
  }

  get forget(): () => void {
    return this.#source.forget;
  }

  get route(): RouteInfo | undefined {
    return this.#source.route.info;
  }

  get attempt(): number {
    return this.#source.attempt;
  }

  get [ORIGIN](): Origin {
    return this.#source.origin;
  }

  static {
    readSource = (value): ContextSource | undefined =>
      #source in value ? value.#source : undefined;
  }
}

// Hooks that were written before we took these names may assign them. Theirs then shadows ours.
for (const name of ['connection', 'rooms', 'jobs', 'job', 'forget']) {
  Object.defineProperty(LazyContext.prototype, name, {
    set(this: object, value: unknown) {
      Object.defineProperty(this, name, {
        value,
        writable: true,
        enumerable: true,
        configurable: true,
      });
    },
  });
}

/** For a pipeline that was given a handler's context. Anything else has no message behind it. */
export function messageBehind(
  value: object,
): Pick<ContextSource, 'stopped' | 'report'> | undefined {
  return readSource(value);
}

function signalOf({ stopping, delivery }: ContextSource): AbortSignal {
  const controller = new AbortController();
  stopping.listen(() => {
    // At a timeout, `fetch` and its like reject with the AbortError that handlers look for.
    const isTimeout = (stopping.reason as MessageError).code === 'TIMEOUT';
    controller.abort(delivery?.signal?.reason ?? (isTimeout ? undefined : stopping.reason));
  });
  return controller.signal;
}
