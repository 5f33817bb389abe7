/** Any kind of async iterable, behind one way to read and close it. */
export interface ItemSource {
  next(): PromiseLike<IteratorResult<unknown>> | IteratorResult<unknown>;
  /** Also ends a pending `next`, where the iterable allows that. */
  close(): unknown;
}

interface NodeStream {
  on(event: 'error', listener: (error: unknown) => void): unknown;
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

/** An error of a Node stream that has no listener ends the process. Anything else is left alone. */
export function hearErrors(value: unknown, onError: (error: unknown) => void): void {
  if (isNodeStream(value)) value.on('error', onError);
}

/** `onError` gets what goes wrong with a Node stream that was never read. */
export function sourceOf(
  iterable: AsyncIterable<unknown> | unknown[],
  onError: (error: unknown) => void,
): ItemSource {
  if (isWebStream(iterable)) {
    const reader = iterable.getReader();
    // One that has failed says so again when it is cancelled.
    return { next: () => reader.read() as never, close: () => reader.cancel().catch(() => {}) };
  }
  const iterator = Array.isArray(iterable) ? iterable.values() : iterable[Symbol.asyncIterator]();
  let wasRead = false;
  hearErrors(iterable, (error) => wasRead || onError(error));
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
