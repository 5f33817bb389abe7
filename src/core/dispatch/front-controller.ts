import { closeTimeout } from '../deadline';
import { isStoreSource, type StoreSource } from '../store/store-source';
import type { Connection } from '../messages/connection';
import type { MessageContext, RouteInfo, Session } from '../messages/context';
import type { ItemOf, ResultOf, Target } from '../messages/definition';
import {
  dispatchEach,
  type CheckedMessages,
  type CloseOptions,
  type DispatchAllOptions,
  type DispatchOptions,
  type Message,
  type PayloadArguments,
  type Responses,
  type StreamingDispatcher,
} from '../messages/dispatcher';
import { show } from '../messages/id';
import type { Jobs } from '../messages/jobs';
import type { MessageResponse } from '../messages/response';
import type { Presence, Rooms } from '../messages/rooms';
import { checkCallOptions, warnOnce } from '../options';
import { optionMistakes } from '../registry/checks';
import type { Mistake } from '../registry/declaration';
import { findingsAt, heed } from '../registry/findings';
import type { Class, HooksSource } from '../registry/hooks';
import type { OnError } from '../report';
import type { Resolve } from '../scopes/lifecycle';
import { streamLocally } from '../streams/local-stream';
import { BACKEND, type Backend } from './backend';
import { assemble, type Engine } from './engine';
import type { Delivery } from './invocation/delivery';
import { promised } from './steps/step';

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
  /** Where jobs and the state of keyed controllers are kept: what `sqliteStore`, `postgresStore` or `natsStore` gives. */
  store?: StoreSource | undefined;
}

/** In process, the caller may also speak for a connection: in a test or a transport of its own. */
interface LocalOptions extends DispatchOptions {
  session?: Session | undefined;
  connection?: Connection | undefined;
  /** Which try this is, from 1, where a queue of your own delivers a message again. */
  attempt?: number | undefined;
}

const OPTIONS = ['controllers', 'hooks', 'resolve', 'fallback', 'onError', 'store'];
const CALL_OPTIONS = ['meta', 'signal', 'session', 'connection', 'attempt'];
const BAD_ATTEMPT = 'The option attempt is no whole number from 1 up, so it is taken as 1.';

/**
 * Finds the handler for each message and runs it.
 *
 * @example
 * const front = await FrontController.create({ controllers: [Accounts] });
 * const response = await front.dispatch(100);
 */
export class FrontController implements StreamingDispatcher {
  readonly #engine: Engine;

  private constructor(options: FrontControllerOptions) {
    this.#engine = assemble(options);
  }

  /** Builds the map and the singletons. Rejects with one `StartupError` that lists every problem. */
  static async create(options: FrontControllerOptions): Promise<FrontController> {
    const mistakes = (['resolve', 'fallback', 'onError'] as const)
      .filter((name) => !['undefined', 'function'].includes(typeof options?.[name]))
      .map((name) => ({
        message: `${name} is ${show(options[name])}.`,
        remedy: 'Give a function.',
      }));
    if (options?.store !== undefined && !isStoreSource(options.store)) {
      const remedy = 'Give what sqliteStore, postgresStore or natsStore returns.';
      mistakes.push({
        message: `store is ${typeof options.store === 'string' ? 'text' : show(options.store)}.`,
        remedy,
      });
    }
    const front = new FrontController(mistakes.length > 0 ? { controllers: [] } : { ...options });
    front.#heed(undefined, [...mistakes, ...optionMistakes('create', options, OPTIONS)]);
    await front.#engine.start(options?.controllers, options?.hooks ?? []);
    return front;
  }

  /** The connections of every server of this front controller, in groups. */
  get rooms(): Rooms & Presence {
    return this.#engine.rooms;
  }

  /** The jobs in its store. */
  get jobs(): Jobs {
    return this.#engine.jobs;
  }

  dispatch<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: LocalOptions]>
  ): Promise<MessageResponse<ResultOf<T>>>;
  dispatch(id: unknown, payload?: unknown, options?: LocalOptions): Promise<MessageResponse> {
    const delivery = options && this.#checked('dispatch', options);
    return promised(this.#engine.router.dispatch(id, payload, delivery, false));
  }

  dispatchAll<M extends readonly Message[] | []>(
    messages: CheckedMessages<M>,
    options?: DispatchAllOptions & LocalOptions,
  ): Promise<Responses<M>>;
  dispatchAll(messages: readonly Message[], options?: DispatchAllOptions): Promise<unknown> {
    return dispatchEach((id, ...rest) => this.dispatch(id as Target, ...rest), messages, options);
  }

  publish<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: LocalOptions]>
  ): Promise<MessageResponse[]>;
  publish(id: unknown, payload?: unknown, options?: LocalOptions): Promise<MessageResponse[]> {
    return this.#engine.router.publish(id, payload, options && this.#checked('publish', options));
  }

  stream<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: LocalOptions]>
  ): AsyncIterableIterator<MessageResponse<ItemOf<T>>>;
  stream(
    id: unknown,
    payload?: unknown,
    options?: LocalOptions,
  ): AsyncIterableIterator<MessageResponse> {
    const delivery = this.#checked('stream', options ?? {});
    return streamLocally(
      (reading) => promised(this.#engine.router.dispatch(id, payload, { ...delivery, ...reading })),
      options?.signal,
    );
  }

  /** Adds global hooks while running. Returns a function that removes them. */
  use(hooks: HooksSource): () => void {
    return this.#engine.mounts.use(hooks);
  }

  /**
   * Adds a named plugin of controllers and global hooks, or replaces the plugin of that name: all
   * or nothing. Running messages finish on the old controllers, which are disposed afterwards.
   * Streams get `timeout` milliseconds for that, 30,000 by default.
   */
  async mount(
    name: string,
    controllers: readonly Class[],
    options?: { hooks?: readonly HooksSource[] } & CloseOptions,
  ): Promise<void> {
    this.#heed(checkedName(name), optionMistakes('mount', options, ['hooks', 'timeout']));
    const timeout = closeTimeout({ timeout: options?.timeout });
    await this.#engine.mounts.mount(name, controllers, options?.hooks ?? [], timeout);
  }

  /** Removes a mounted plugin. Resolves to whether there was one. */
  async unmount(name: string, options?: CloseOptions): Promise<boolean> {
    return this.#engine.mounts.unmount(
      checkedName(name),
      closeTimeout(options, this.#engine.report),
    );
  }

  /** Every handler and listener, as plain data. */
  routes(): RouteInfo[] {
    return this.#engine.table.registrations().map(({ info }) => ({ ...info }));
  }

  /** Refuses new messages, waits for running ones, then disposes the controllers. */
  close(options?: CloseOptions): Promise<void> {
    return this.#engine.close(options);
  }

  /** @internal */
  get [BACKEND](): Backend {
    return this.#engine.backend;
  }

  /** An unknown key, such as `items` or `client`, must not pass for what a transport would set. */
  #checked(verb: string, options: LocalOptions): Delivery {
    const { report } = this.#engine;
    checkCallOptions(verb, options, CALL_OPTIONS, report);
    const { meta, signal, session, connection, attempt = 1 } = options;
    const isCount = Number.isSafeInteger(attempt) && attempt >= 1;
    if (!isCount) warnOnce(BAD_ATTEMPT, report);
    return { meta, signal, session, connection, attempt: isCount ? attempt : 1 };
  }

  #heed(plugin: string | undefined, mistakes: Mistake[]): void {
    heed(findingsAt({ plugin }, mistakes), this.#engine.report);
  }
}

function checkedName(name: unknown): string {
  if (typeof name === 'string' && name !== '') return name;
  throw new TypeError(`A plugin is named by a non-empty string, not ${show(name)}.`);
}
