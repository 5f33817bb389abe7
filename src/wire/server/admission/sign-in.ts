import { isDeepStrictEqual, types } from 'node:util';

/** Further objects of a field must be the very same, which also ends a cycle. */
const MOST_COPIED = 1000;

const identities = new WeakMap<object, symbol>();

/** Equal only for one and the same object. */
function identityOf(value: object): symbol {
  if (!identities.has(value)) identities.set(value, Symbol());
  return identities.get(value) as symbol;
}

/** With those that a symbol names, which a session gets too. */
function fieldsOf(holder: object): [PropertyKey, unknown][] {
  return Reflect.ownKeys(holder).map((name) => [name, Reflect.get(holder, name)]);
}

function countPrototypes(value: object): number {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype ? 1 + countPrototypes(prototype) : 0;
}

/**
 * What it holds besides its fields, or `undefined` for an instance of a class: two of those may differ
 * in private fields alone, which no comparison sees. Another realm's `Map` is as good as ours.
 */
function contentOf(value: object, copy: (part: unknown) => unknown): unknown {
  const prototypes = countPrototypes(value);
  if (prototypes !== 2) return prototypes < 2 ? 'object' : undefined;
  if (Array.isArray(value)) return 'array';
  if (types.isDate(value)) return value.getTime();
  if (types.isMap(value)) return new Map([...value].map(([key, part]) => [copy(key), copy(part)]));
  return types.isSet(value) ? new Set([...value].map(copy)) : undefined;
}

function snapshotOf(field: unknown): unknown {
  let left = MOST_COPIED;
  const copy = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (left-- <= 0) return identityOf(value);
    if (types.isUint8Array(value)) return Buffer.from(value);
    const content = contentOf(value, copy);
    if (content === undefined) return identityOf(value);
    return [content, new Map(fieldsOf(value).map(([name, part]) => [name, copy(part)]))];
  };
  return copy(field);
}

/** What `authenticate` returned for a connection, safe from what handlers then do to the session. */
export class SignIn {
  readonly #fields: Map<PropertyKey, { value: unknown; snapshot: unknown }>;

  constructor(fields: object = {}) {
    this.#fields = new Map(
      fieldsOf(fields).map(([name, value]) => [name, { value, snapshot: snapshotOf(value) }]),
    );
  }

  /** The name of a field that these have otherwise, if there is one. */
  differenceFrom(fields: object = {}): PropertyKey | undefined {
    return [...this.#fields.keys(), ...Reflect.ownKeys(fields)].find((name) => {
      const [first, now] = [this.#fields.get(name), Reflect.get(fields, name) as unknown];
      return now !== first?.value && !isDeepStrictEqual(snapshotOf(now), first?.snapshot);
    });
  }
}
