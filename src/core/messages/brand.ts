/**
 * Marks a prototype with a `Symbol.for` key. A plugin may bring its own copy of this package,
 * whose objects `instanceof` would not recognise.
 */
export function brand(type: { prototype: object }, mark: symbol): void {
  Object.defineProperty(type.prototype, mark, { value: true });
}

export type Branded = Partial<Record<symbol, unknown>> | null | undefined;
