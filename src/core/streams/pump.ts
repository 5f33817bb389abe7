import type { Context } from '../dispatch/invocation';
import { isResponse, success } from '../messages/response';
import { plainIssues, summarise, validatorOf, type SchemaResult } from '../messages/schema';
import { isThenable } from '../messages/thenable';

/** Where the items of a stream go. */
export interface ItemSink {
  /** The handler has given an async iterable. With `@Retry` this may be told more than once. */
  open?(): void;
  /** A promise holds the handler back, until it resolves or the message stops. A throw ends it. */
  write(item: unknown): Promise<void> | undefined;
  /** The result of the message, once every item is written. */
  end?(): unknown;
}

/** A time limit that holds for the wait for each item, and not while the reader is waited for. */
export interface ItemDeadline {
  suspend(): void;
  restart(): void;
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
export function streamed(result: unknown, context: Context): unknown {
  if (isThenable(result)) return streamedLater(result, context);
  const isWrapped = isResponse(result);
  if (isWrapped && !result.ok) return result;
  const value = isWrapped ? result.unwrap() : result;
  if (isAsyncIterable(value)) return pump(value, context);
  return context.target.item ? pump([value], context) : result;
}

function streamedLater(result: PromiseLike<unknown>, context: Context): unknown {
  return Promise.resolve(result).then((value) => streamed(value, context));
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
  context: Context,
): Promise<unknown> {
  const { target, running, stopping, deadline } = context;
  const sink = context.delivery?.items as ItemSink;
  const validator = target.item && validatorOf(target.item);
  const { observers } = target.router.table;
  const source = sourceOf(iterable);
  let closing: Promise<unknown> | undefined;
  let wake: (() => void) | undefined;
  const close = (): void => {
    wake?.();
    closing ??= new Promise((resolve) => resolve(source.close())).catch((error: unknown) => {
      // A web stream that has failed says so again when it is cancelled.
      if (!('getReader' in iterable)) context.fail(error);
    });
  };
  stopping.listen(close);
  try {
    if (target.output) throw new TypeError(NO_STREAM);
    running.stream ??= 'open';
    sink.open?.();
    while (!context.stopped) {
      const next = await source.next();
      if (context.stopped) break;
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
        if (context.stopped) break;
      }
      running.stream = 'flowing';
      for (const observer of observers) observer.onItem?.(context, item);
      const pause = sink.write(item);
      if (pause) {
        deadline?.suspend();
        await new Promise<void>((resolve, reject) => {
          wake = resolve;
          pause.then(resolve, reject);
          if (stopping.aborted) resolve();
        });
      }
      deadline?.restart();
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
  throw context.stopped as Error;
}
