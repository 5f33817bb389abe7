import { entry } from '../entry';
import type { Class } from '../registry/hooks';
import type { Instance, Lifecycle } from './lifecycle';
import { SessionScope } from './session-scope';

/** The long-lived instances of one group of controllers, which all end together. */
export class Instances {
  readonly #lifecycle: Lifecycle;
  readonly #singletons = new Map<Class, Instance>();
  #sessions: Map<Class, SessionScope> | undefined;

  constructor(lifecycle: Lifecycle) {
    this.#lifecycle = lifecycle;
  }

  /** Makes the singleton of a class. Returns a promise only if making it takes one. */
  add(type: Class): Promise<unknown> | undefined {
    const made = this.#lifecycle.make(type);
    if (made instanceof Promise) return made.then((late) => this.#singletons.set(type, late));
    this.#singletons.set(type, made);
    return undefined;
  }

  singleton(type: Class): Instance {
    return this.#singletons.get(type) as Instance;
  }

  sessions(type: Class): SessionScope {
    return entry(
      (this.#sessions ??= new Map<Class, SessionScope>()),
      type,
      () => new SessionScope(type, this.#lifecycle),
    );
  }

  /** The youngest go first, since they may lean on the older ones. */
  async dispose(): Promise<void> {
    for (const scope of this.#sessions?.values() ?? []) await scope.dispose();
    const singletons = [...this.#singletons.values()].reverse();
    this.#singletons.clear();
    for (const instance of singletons) await this.#lifecycle.dispose(instance);
  }
}
