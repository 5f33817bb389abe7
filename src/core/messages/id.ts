/** A safe integer or a non-empty string. `100` and `'100'` are one id. */
export type Id = number | string;

export function isId(value: unknown): value is Id {
  return typeof value === 'string' ? value !== '' : Number.isSafeInteger(value);
}

/** The other value that means this id: `'100'` for `100` and back, but none for `'0100'`. */
export function respelled(id: Id): Id | undefined {
  if (typeof id === 'number') return String(id);
  const number = Number(id);
  return Number.isSafeInteger(number) && String(number) === id ? number : undefined;
}

/** The one value that stands for both spellings of an id. */
export function canonical(id: Id): Id {
  return typeof id === 'number' ? id : (respelled(id) ?? id);
}

const LONGEST_SHOWN = 200;

/** Names any value in an error message, briefly, on one line and without running its code. */
export function show(value: unknown): string {
  switch (typeof value) {
    case 'string':
      return JSON.stringify(
        value.length > LONGEST_SHOWN ? `${value.slice(0, LONGEST_SHOWN)}…` : value,
      );
    case 'bigint':
      return `${value}n`;
    case 'function':
      return 'a function';
    case 'object':
      return value === null ? 'null' : 'an object';
    default:
      return String(value);
  }
}
