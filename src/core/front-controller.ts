import { BACKEND, type Backend } from './backend';
import { checkTimeout, DEFAULT_CLOSE_TIMEOUT } from './deadline';
import type { ResultOf, Target } from './definition';
import {
  dispatchEach,
  type CheckedMessages,
  type CloseOptions,
  type DispatchAllOptions,
  type Dispatcher,
  type DispatchOptions,
  type Message,
  type PayloadArguments,
  type Responses,
} from './dispatcher';
import type { Call } from './handler';
import { show } from './id';
import { Lifecycle, type Resolve } from './lifecycle';
import type { Class, HooksSource, MessageContext, RouteInfo, Session } from './message-context';
import { Mounts } from './mounts';
import { reporter, type OnError } from './report';
import type { MessageResponse } from './response';
import { Router } from './router';
import { StartupError } from './startup-error';
import { promised } from './step';

export interface FrontControllerOptions {
  /** Classes that carry `@MessageType`, from `scanControllers` or listed by hand. */
  controllers: readonly Class[];
  /** Hooks for every message. */
  hooks?: readonly HooksSource[] | undefined;
  /** Makes controllers and hook classes, so any container plugs in. Default: `new type()`. */
  resolve?: Resolve | undefined;
  /** Handles the ids that have no handler. */
  fallback?: ((payload: unknown, context: MessageContext) => unknown) | undefined;
  /** Receives each unexpected error, as it was thrown. Default: prints it on standard error. */
  onError?: OnError | undefined;
}

/** In process, the caller may also speak for a connection: in a test or a transport of its own. */
interface SessionOption {
  session?: Session | undefined;
}

/**
 * Finds the handler for each message and runs it.
 *
 * @example
 * const front = await FrontController.create({ controllers: [Accounts] });
 * const response = await front.dispatch(100);
 */
export class FrontController implements Dispatcher {
  readonly #router: Router;
  readonly #mounts: Mounts;
  #closing: Promise<void> | undefined;

  private constructor({ resolve, fallback, onError }: FrontControllerOptions) {
    const report = reporter(onError);
    const call: Call | undefined = fallback && ((context) => fallback(context.payload, context));
    const lifecycle = new Lifecycle(resolve, report);
    this.#router = new Router(report, lifecycle, call, (options) => this.close(options));
    this.#mounts = new Mounts(this.#router);
  }

  /** Builds the map and the singletons. Rejects with one `StartupError` that lists every problem. */
  static async create(options: FrontControllerOptions): Promise<FrontController> {
    const problems = (['resolve', 'fallback', 'onError'] as const)
      .filter((name) => !['undefined', 'function'].includes(typeof options?.[name]))
      .map((name) => ({
        message: `${name} is ${show(options[name])}.`,
        remedy: 'Give a function.',
      }));
    if (problems.length > 0) throw new StartupError(problems);
    const front = new FrontController({ ...options });
    await front.#mounts.mount(undefined, options?.controllers, options?.hooks ?? []);
    return front;
  }

  dispatch<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: DispatchOptions & SessionOption]>
  ): Promise<MessageResponse<ResultOf<T>>>;
  dispatch(id: unknown, payload?: unknown, options?: DispatchOptions): Promise<MessageResponse> {
    return promised(this.#router.dispatch(id, payload, options, false));
  }

  dispatchAll<M extends readonly Message[] | []>(
    messages: CheckedMessages<M>,
    options?: DispatchAllOptions & SessionOption,
  ): Promise<Responses<M>>;
  dispatchAll(messages: readonly Message[], options?: DispatchAllOptions): Promise<unknown> {
    return dispatchEach((id, ...rest) => this.dispatch(id as Target, ...rest), messages, options);
  }

  publish<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: DispatchOptions & SessionOption]>
  ): Promise<MessageResponse[]>;
  publish(id: unknown, payload?: unknown, options?: DispatchOptions): Promise<MessageResponse[]> {
    return this.#router.publish(id, payload, options);
  }

  /** Adds global hooks while running. Returns a function that removes them. */
  use(hooks: HooksSource): () => void {
    return this.#mounts.use(hooks);
  }

  /**
   * Adds a named group of controllers and global hooks, or replaces the group of that name: all or
   * nothing. Running messages finish on the old controllers, which are disposed afterwards.
   */
  async mount(
    name: string,
    controllers: readonly Class[],
    options?: { hooks?: readonly HooksSource[] },
  ): Promise<void> {
    await this.#mounts.mount(checkedName(name), controllers, options?.hooks ?? []);
  }

  /** Removes a mounted group. Resolves to whether there was one. */
  async unmount(name: string): Promise<boolean> {
    return this.#mounts.unmount(checkedName(name));
  }

  /** Every handler and listener, as plain data. */
  routes(): RouteInfo[] {
    return this.#router.table.registrations.map(({ info }) => ({ ...info }));
  }

  /** Refuses new messages, waits for running ones, then disposes the controllers. */
  async close({ timeout = DEFAULT_CLOSE_TIMEOUT }: CloseOptions = {}): Promise<void> {
    checkTimeout('timeout', timeout);
    await (this.#closing ??= this.#mounts.close(timeout));
  }

  /** @internal */
  get [BACKEND](): Backend {
    return this.#router;
  }
}

function checkedName(name: unknown): string {
  if (typeof name === 'string' && name !== '') return name;
  throw new TypeError(`A group is named by a non-empty string, not ${show(name)}.`);
}
