const MOST_DEPTH = 1000;

const SELF_CONTAINED = ['ArrayBuffer', 'String', 'Number', 'Boolean'];

/**
 * A copy that each protocol writes as it would have written the value. `structuredClone` would
 * turn a `Buffer` into other JSON, lose each `toJSON`, and refuse a function that JSON leaves out.
 */
export function copyOf(value: unknown, depth = 0): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (depth > MOST_DEPTH)
    throw new TypeError(`The value has a cycle, or is nested over ${MOST_DEPTH} deep.`);
  const copy = (part: unknown): unknown => copyOf(part, depth + 1);
  if (Array.isArray(value)) return value.map(copy);
  // By the tag, since another realm's `Map` is as good as ours.
  const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (kind === 'Date') return new Date(value as Date);
  // A Buffer's own `slice` copies nothing.
  if (kind === 'Uint8Array') return Uint8Array.prototype.slice.call(value);
  if (ArrayBuffer.isView(value) || SELF_CONTAINED.includes(kind)) return structuredClone(value);
  const { toJSON } = value as { toJSON?: unknown };
  const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
  if (json !== value) return copy(json);
  if (kind === 'Map') return new Map(copy([...(value as Map<unknown, unknown>)]) as []);
  if (kind === 'Set') return new Set(copy([...(value as Set<unknown>)]) as []);
  return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, copy(part)]));
}
