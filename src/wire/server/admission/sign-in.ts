import { isDeepStrictEqual, types } from 'node:util';

/** Further objects of a field must be the very same, which also ends a cycle. */
const MOST_COPIED = 1000;

const identities = new WeakMap<object, symbol>();

/** Equal only for one and the same object. */
function identityOf(value: object): symbol {
  if (!identities.has(value)) identities.set(value, Symbol());
  return identities.get(value) as symbol;
}

function snapshotOf(field: unknown): unknown {
  let left = MOST_COPIED;
  const copy = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (left-- <= 0) return identityOf(value);
    if (types.isDate(value) || types.isUint8Array(value)) return value;
    if (Array.isArray(value)) return Array.from(value, copy);
    if (types.isMap(value))
      return new Map([...value].map(([key, part]) => [copy(key), copy(part)]));
    if (types.isSet(value)) return new Set([...value].map(copy));
    // Two instances of a class may differ in private fields alone, which no comparison sees.
    if (Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) !== null)
      return identityOf(value);
    return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, copy(part)]));
  };
  return copy(field);
}

/** What `authenticate` returned for a connection, safe from what handlers then do to the session. */
export class SignIn {
  readonly #fields: Map<string, { value: unknown; snapshot: unknown }>;

  constructor(fields: object = {}) {
    const entries = Object.entries(fields as Record<string, unknown>);
    this.#fields = new Map(
      entries.map(([name, value]) => [name, { value, snapshot: snapshotOf(value) }]),
    );
  }

  /** The name of a field that these have otherwise, if there is one. */
  differenceFrom(fields: object = {}): string | undefined {
    return [...this.#fields.keys(), ...Object.keys(fields)].find((name) => {
      const [first, now] = [this.#fields.get(name), (fields as Record<string, unknown>)[name]];
      return now !== first?.value && !isDeepStrictEqual(snapshotOf(now), first?.snapshot);
    });
  }
}
