import type { MessageContext } from '../messages/context';
import { show } from '../messages/id';
import { isThenable } from '../messages/thenable';
import type { Class } from '../registry/hooks';
import type { Report } from '../report';

export type Resolve = (
  type: new (...parameters: unknown[]) => object,
  context?: MessageContext,
) => unknown;

export type Instance = Record<string | symbol, ((...parameters: unknown[]) => unknown) | undefined>;

/** Runs between an instance's making and its `onInit`. */
type Prepare = (instance: Instance) => void;

// Where a runtime lacks these symbols, compilers fall back on the same keys.
const ASYNC_DISPOSE: symbol = Symbol.asyncDispose ?? Symbol.for('Symbol.asyncDispose');
const DISPOSE: symbol = Symbol.dispose ?? Symbol.for('Symbol.dispose');

/** Makes and disposes instances. Each method returns a promise only if the user's code did. */
export class Lifecycle {
  readonly #resolve: Resolve | undefined;
  readonly #report: Report;

  constructor(resolve: Resolve | undefined, report: Report) {
    this.#resolve = resolve;
    this.#report = report;
  }

  get hasResolve(): boolean {
    return this.#resolve !== undefined;
  }

  /** An instance whose `onInit` has run. If that fails, the instance is disposed first. */
  make(type: Class, context?: MessageContext, prepare?: Prepare): Instance | Promise<Instance> {
    if (this.#resolve) return this.#makeWith(this.#resolve, type, context, prepare);
    const instance = new type() as Instance;
    return (instance.onInit ?? prepare) === undefined
      ? instance
      : this.#initialise(instance, context, prepare);
  }

  /** Never throws or rejects: a failure is reported. */
  dispose(instance: Instance, context?: MessageContext): Promise<unknown> | undefined {
    try {
      const disposer = instance[ASYNC_DISPOSE] ?? instance[DISPOSE];
      return disposer ? this.#reportFailure(disposer.call(instance), context) : undefined;
    } catch (error) {
      return void this.#report(error, context);
    }
  }

  /** Disposes an instance after a failure, then throws that failure. */
  abandon(instance: Instance, error: unknown, context?: MessageContext): Promise<never> {
    const rethrow = (): never => {
      throw error;
    };
    return this.dispose(instance, context)?.then(rethrow) ?? rethrow();
  }

  #makeWith(
    resolve: Resolve,
    type: Class,
    context?: MessageContext,
    prepare?: Prepare,
  ): Instance | Promise<Instance> {
    const made = resolve(type as Parameters<Resolve>[0], context);
    return isThenable(made)
      ? this.#whenResolved(made, type, context, prepare)
      : this.#initialise(checked(made, type), context, prepare);
  }

  #initialise(
    instance: Instance,
    context?: MessageContext,
    prepare?: Prepare,
  ): Instance | Promise<Instance> {
    let ready: unknown;
    try {
      prepare?.(instance);
      ready = instance.onInit?.();
    } catch (error) {
      return this.abandon(instance, error, context);
    }
    return isThenable(ready) ? this.#whenReady(ready, instance, context) : instance;
  }

  async #whenResolved(
    made: unknown,
    type: Class,
    context?: MessageContext,
    prepare?: Prepare,
  ): Promise<Instance> {
    return this.#initialise(checked(await made, type), context, prepare);
  }

  #reportFailure(done: unknown, context?: MessageContext): Promise<unknown> | undefined {
    if (!isThenable(done)) return undefined;
    return Promise.resolve(done).catch((error: unknown) => this.#report(error, context));
  }

  #whenReady(ready: unknown, instance: Instance, context?: MessageContext): Promise<Instance> {
    return Promise.resolve(ready).then(
      () => instance,
      (error: unknown) => this.abandon(instance, error, context),
    );
  }
}

function checked(made: unknown, type: Class): Instance {
  if (typeof made === 'object' && made !== null) return made as Instance;
  throw new TypeError(`resolve gave ${show(made)} for ${type.name}: return an instance of it.`);
}
