import { isDeepStrictEqual, types } from 'node:util';

/** Deeper parts are compared as they stand, which also ends a cycle. */
const COPIED_LEVELS = 4;

function copied(value: unknown, levels: number): unknown {
  if (typeof value !== 'object' || value === null || levels === 0) return value;
  const copy = (part: unknown): unknown => copied(part, levels - 1);
  if (Array.isArray(value)) return Array.from(value, copy);
  if (types.isMap(value)) return new Map([...value].map(([key, part]) => [key, copy(part)]));
  if (types.isSet(value)) return new Set(value);
  // An instance of a class may hold what a copy would lose.
  if (Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) !== null) return value;
  return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, copy(part)]));
}

/** What `authenticate` returned for a connection, safe from what handlers then do to the session. */
export class SignIn {
  readonly #fields: Record<string, unknown>;

  constructor(fields: object = {}) {
    this.#fields = copied(fields, COPIED_LEVELS) as Record<string, unknown>;
  }

  /** The name of a field in which the two differ, if there is one. */
  differenceFrom(other: SignIn): string | undefined {
    const [ours, theirs] = [this.#fields, other.#fields];
    return Object.keys({ ...ours, ...theirs }).find(
      (name) => !isDeepStrictEqual(ours[name], theirs[name]),
    );
  }
}
