import type { Cancellation } from '../cancellation';
import type { MessageError } from '../messages/message-error';
import { isResponse, success } from '../messages/response';
import {
  plainIssues,
  summarise,
  validatorOf,
  type Schema,
  type SchemaResult,
} from '../messages/schema';
import { isThenable } from '../messages/thenable';
import type { ItemSink } from './item-sink';

/** Follows a stream from item to item. The handler runs only outside a pause. */
export interface PauseWatcher {
  /** An item has been made, and the stream may now have to wait for its reader. */
  onPause(): void;
  /** The handler is about to go on. A promise holds it back. */
  onResume(): Promise<void> | undefined;
}

/** What a stream knows of its message. */
export interface StreamedMessage {
  readonly route: { readonly output: Schema | undefined; readonly item: Schema | undefined };
  readonly stopped: MessageError | undefined;
  readonly stopping: Cancellation;
  readonly pauseWatchers: readonly PauseWatcher[];
  onStreamOpen(): void;
  onStreamItem(item: unknown): void;
  fail(thrown: unknown): unknown;
}

interface Source {
  next(): PromiseLike<IteratorResult<unknown>> | IteratorResult<unknown>;
  close(): unknown;
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return (
    typeof value === 'object' &&
    typeof (value as Partial<AsyncIterable<unknown>> | null)?.[Symbol.asyncIterator] === 'function'
  );
}

/** The iterators of Node and web streams would close only once a pending read had ended. */
function sourceOf(iterable: AsyncIterable<unknown> | unknown[]): Source {
  const stream = iterable as Partial<ReadableStream<unknown>> & { destroy?(): unknown };
  const reader = stream.getReader?.();
  if (reader) return { next: () => reader.read() as never, close: () => reader.cancel() };
  const iterator = Array.isArray(iterable) ? iterable.values() : iterable[Symbol.asyncIterator]();
  return {
    next: () => iterator.next(),
    close: () => {
      if ('pipe' in stream) stream.destroy?.();
      return iterator.return?.();
    },
  };
}

/** Sends what a handler gave to the message's sink, if it is a stream. Anything else passes. */
export function streamed(result: unknown, sink: ItemSink, message: StreamedMessage): unknown {
  if (isThenable(result)) return streamedLater(result, sink, message);
  const isWrapped = isResponse(result);
  if (isWrapped && !result.ok) return result;
  const value = isWrapped ? result.unwrap() : result;
  if (isAsyncIterable(value)) return pump(value, sink, message);
  return message.route.item ? pump([value], sink, message) : result;
}

function streamedLater(
  result: PromiseLike<unknown>,
  sink: ItemSink,
  message: StreamedMessage,
): unknown {
  return Promise.resolve(result).then((value) => streamed(value, sink, message));
}

function checkedItem(result: SchemaResult): unknown {
  if (!result.issues) return result.value;
  const problem = summarise(plainIssues(result.issues));
  throw new TypeError(`An item of the handler's does not fit its definition: ${problem}`);
}

const NO_STREAM = 'The handler gave a stream, but its definition has an output: use defineStream.';

/** Ends only when the source has, so that a generator's `finally` runs before any disposal. */
async function pump(
  iterable: AsyncIterable<unknown> | unknown[],
  sink: ItemSink,
  message: StreamedMessage,
): Promise<unknown> {
  const { route, stopping, pauseWatchers } = message;
  const validator = route.item && validatorOf(route.item);
  const source = sourceOf(iterable);
  let closing: Promise<unknown> | undefined;
  let wake: (() => void) | undefined;
  const close = (): void => {
    wake?.();
    closing ??= new Promise((resolve) => resolve(source.close())).catch((error: unknown) => {
      // A web stream that has failed says so again when it is cancelled.
      if (!('getReader' in iterable)) message.fail(error);
    });
  };
  stopping.listen(close);
  try {
    if (route.output) throw new TypeError(NO_STREAM);
    message.onStreamOpen();
    sink.open?.();
    while (!message.stopped) {
      const next = await source.next();
      if (message.stopped) break;
      let item: unknown = next.value;
      if (isResponse(item)) {
        if (!item.ok) return item;
        item = item.value;
      }
      if (next.done) {
        closing = Promise.resolve();
        return success(sink.end?.());
      }
      if (validator) {
        const result = validator.validate(item);
        item = checkedItem(isThenable(result) ? await result : result);
        if (message.stopped) break;
      }
      message.onStreamItem(item);
      const pause = sink.write(item);
      if (pause) {
        for (const watcher of pauseWatchers) watcher.onPause();
        await new Promise<void>((resolve, reject) => {
          wake = resolve;
          pause.then(resolve, reject);
          if (stopping.aborted) resolve();
        });
      }
      for (const watcher of pauseWatchers) void watcher.onResume();
    }
  } catch (error) {
    // A Node stream that we destroyed complains of it.
    const isOurs = closing && (error as { code?: unknown })?.code === 'ERR_STREAM_PREMATURE_CLOSE';
    if (!isOurs) throw error;
  } finally {
    stopping.unlisten(close);
    close();
    await closing;
  }
  throw message.stopped as Error;
}
