/** Any kind of async iterable, behind one way to read and close it. */
export interface OpenIterable {
  next(): PromiseLike<IteratorResult<unknown>> | IteratorResult<unknown>;
  /** Also ends a pending `next`, where the iterable allows that. */
  close(): unknown;
}

interface NodeStream {
  on(event: 'error', listener: (error: unknown) => void): unknown;
  readonly destroyed?: boolean;
  destroy?(): unknown;
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return (
    typeof value === 'object' &&
    typeof (value as Partial<AsyncIterable<unknown>> | null)?.[Symbol.asyncIterator] === 'function'
  );
}

function isNodeStream(value: unknown): value is NodeStream {
  return isAsyncIterable(value) && 'pipe' in value && 'on' in value;
}

function isWebStream(value: object): value is ReadableStream<unknown> {
  return typeof (value as Partial<ReadableStream>).getReader === 'function';
}

/** A generator or a stream has nothing but its items. Another iterable may be data as well. */
export function isOnlyItems(iterable: AsyncIterable<unknown>): boolean {
  const isIterator = typeof (iterable as Partial<AsyncIterator<unknown>>).next === 'function';
  return (isIterator && !isData(iterable)) || isNodeStream(iterable) || isWebStream(iterable);
}

function isData(value: object): boolean {
  return Object.values(value).some((field) => typeof field !== 'function');
}

/** Closes a Node or web stream that nobody will read. An error with no listener ends the process. */
export function discard(value: unknown, onError: (error: unknown) => void): void {
  if (isNodeStream(value)) {
    value.on('error', value.destroyed ? (): void => {} : onError);
    value.destroy?.();
  } else if (isAsyncIterable(value) && isWebStream(value)) value.cancel().catch(() => {});
}

/** `onError` gets what goes wrong with a Node stream that was never read. */
export function openIterable(
  iterable: AsyncIterable<unknown> | unknown[],
  onError: (error: unknown) => void,
): OpenIterable {
  if (isWebStream(iterable)) {
    const reader = iterable.getReader();
    // One that has failed says so again when it is cancelled.
    return { next: () => reader.read() as never, close: () => reader.cancel().catch(() => {}) };
  }
  const iterator = Array.isArray(iterable) ? iterable.values() : iterable[Symbol.asyncIterator]();
  let wasRead = false;
  if (isNodeStream(iterable)) iterable.on('error', (error) => wasRead || onError(error));
  return {
    next: () => {
      wasRead = true;
      return iterator.next();
    },
    close: () => {
      // Its iterator would close it only once a pending read had ended.
      if (isNodeStream(iterable)) iterable.destroy?.();
      return iterator.return?.();
    },
  };
}
