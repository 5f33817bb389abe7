import { isDeepStrictEqual, types } from 'node:util';

/** Deeper parts must be the very same, which also ends a cycle. */
const COPIED_LEVELS = 8;

const identities = new WeakMap<object, symbol>();

/** Equal only for one and the same object. */
function identityOf(value: object): symbol {
  if (!identities.has(value)) identities.set(value, Symbol());
  return identities.get(value) as symbol;
}

function comparable(value: unknown, levels: number): unknown {
  if (typeof value !== 'object' || value === null || types.isUint8Array(value)) return value;
  if (levels === 0) return identityOf(value);
  const copy = (part: unknown): unknown => comparable(part, levels - 1);
  if (Array.isArray(value)) return Array.from(value, copy);
  if (types.isMap(value)) return new Map([...value].map(([key, part]) => [copy(key), copy(part)]));
  if (types.isSet(value)) return new Set([...value].map(copy));
  const isPlain = Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) === null;
  if (isPlain)
    return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, copy(part)]));
  // Two users may differ in private fields alone, which no comparison sees.
  try {
    return [value.constructor, copy((value as { toJSON(): unknown }).toJSON())];
  } catch {
    return identityOf(value);
  }
}

/** What `authenticate` returned for a connection, safe from what handlers then do to the session. */
export class SignIn {
  readonly #fields: Record<string, unknown>;

  constructor(fields: object = {}) {
    this.#fields = comparable(fields, COPIED_LEVELS) as Record<string, unknown>;
  }

  /** The name of a field in which the two differ, if there is one. */
  differenceFrom(other: SignIn): string | undefined {
    const [ours, theirs] = [this.#fields, other.#fields];
    return Object.keys({ ...ours, ...theirs }).find(
      (name) => !isDeepStrictEqual(ours[name], theirs[name]),
    );
  }
}
