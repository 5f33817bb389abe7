export type Awaitable<T> = T | PromiseLike<T>;

/** Users' promises may come from another realm or library, so `instanceof` will not do. */
export function isThenable<T>(value: Awaitable<T>): value is PromiseLike<T> {
  return (
    typeof value === 'object' &&
    value !== null &&
    typeof (value as Partial<PromiseLike<T>>).then === 'function'
  );
}
