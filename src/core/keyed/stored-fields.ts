import type { Keyed } from '../registry/keyed';
import type { Fields, StateStore } from '../store/state-store';

const served = new WeakSet<object>();

/** The stored fields of one instance: set to what its key last saved, and read back when its handler has ended. */
export class StoredFields {
  readonly #instance: Record<string, unknown>;
  readonly #owner: string;
  readonly #names: readonly string[];
  readonly #store: StateStore;
  /** With those that this code does not declare, which are saved again as they are. */
  readonly #fields: Fields;
  /** Those whose initial value is `undefined`, which need not be written while they are. */
  readonly #optional: readonly string[];
  /** How the fields read if the handler changes none. */
  readonly #unchanged: string;

  constructor(
    instance: object,
    { fields: names }: Keyed,
    store: StateStore,
    saved: string | undefined,
  ) {
    this.#instance = instance as Record<string, unknown>;
    this.#owner = instance.constructor.name;
    this.#names = names;
    this.#store = store;
    if (served.has(instance))
      throw new TypeError(
        `resolve gave an instance of ${this.#owner} a second time, with the state of another message: have it make a new one each time.`,
      );
    served.add(instance);
    this.#optional = names.filter((name) => this.#instance[name] === undefined);
    const known = saved === undefined ? new Map<string, unknown>() : store.decode(saved);
    const added = names.filter((name) => !known.has(name) && !this.#optional.includes(name));
    for (const name of added) known.set(name, this.#instance[name]);
    const isWhole = saved !== undefined && added.length === 0;
    this.#unchanged = isWhole ? saved : store.encode(known, this.#owner);
    // A copy, since an initial value may be an object that all instances share.
    this.#fields = isWhole ? known : store.decode(this.#unchanged);
    for (const name of names)
      if (this.#fields.has(name)) this.#instance[name] = this.#fields.get(name);
  }

  /** Encoded, or `undefined` if no field has changed. Throws if they cannot be stored. */
  changes(): string | undefined {
    for (const name of this.#names) {
      const value = this.#instance[name];
      if (value === undefined && this.#optional.includes(name)) this.#fields.delete(name);
      else this.#fields.set(name, value);
    }
    const text = this.#store.encode(this.#fields, this.#owner);
    if (text === this.#unchanged) return undefined;
    this.#store.checkSize(text);
    return text;
  }
}
