import type { Cancellation } from '../cancellation';
import type { MessageError } from '../messages/message-error';
import { isResponse, success, type MessageResponse } from '../messages/response';
import {
  plainIssues,
  summarise,
  validatorOf,
  type Schema,
  type SchemaResult,
} from '../messages/schema';
import { isThenable } from '../messages/thenable';
import type { ItemSink } from './item-sink';
import { isAsyncIterable, isOnlyItems, openIterable, type OpenIterable } from './iterables';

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
  stop(error: MessageError): void;
  onStreamOpen(): void;
  onStreamItem(item: unknown): void;
  fail(thrown: unknown): unknown;
}

/** Sends what a handler gave to the message's sink, if it is a stream. Anything else passes. */
export function streamed(result: unknown, sink: ItemSink, message: StreamedMessage): unknown {
  if (isThenable(result)) return streamedLater(result, sink, message);
  const isWrapped = isResponse(result);
  if (isWrapped && !result.ok) return result;
  const value = isWrapped ? result.unwrap() : result;
  const { output, item } = message.route;
  if (!isAsyncIterable(value)) return item ? new Pump([value], sink, message).run() : result;
  // A definition with an output means the result itself, such as a page that can fetch the next.
  return output && !isOnlyItems(value) ? result : new Pump(value, sink, message).run();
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

/** Moves the items from a handler to a sink, in the async context of the message. */
class Pump {
  readonly #source: OpenIterable;
  readonly #sink: ItemSink;
  readonly #message: StreamedMessage;
  #closing: Promise<unknown> | undefined;
  /** Set from the start of a pause until the handler may go on. */
  #endPause: (() => void) | undefined;

  constructor(items: AsyncIterable<unknown> | unknown[], sink: ItemSink, message: StreamedMessage) {
    this.#source = openIterable(items, (error) => message.fail(error));
    this.#sink = sink;
    this.#message = message;
  }

  /** Ends only when the source has, so that a generator's `finally` runs before any disposal. */
  async run(): Promise<MessageResponse> {
    const message = this.#message;
    let onStop!: () => void;
    // By way of a promise, since a listener runs in the async context of whoever stops the message.
    void new Promise<void>((resolve) => (onStop = resolve)).then(() =>
      this.#endPause ? this.#endPause() : this.#close(),
    );
    message.stopping.listen(onStop);
    try {
      if (message.route.output) throw new TypeError(NO_STREAM);
      message.onStreamOpen();
      this.#sink.open?.((error) => message.stop(error));
      const last = await this.#moveItems();
      if (last) return last;
    } catch (error) {
      // A Node stream that we destroyed complains of it.
      const isPremature = (error as { code?: unknown })?.code === 'ERR_STREAM_PREMATURE_CLOSE';
      if (!isPremature || !this.#closing) throw error;
    } finally {
      message.stopping.unlisten(onStop);
      await this.#close();
    }
    throw message.stopped as Error;
  }

  /** Resolves to the stream's last word, or to nothing if the message was stopped. */
  async #moveItems(): Promise<MessageResponse | undefined> {
    const message = this.#message;
    const { route, pauseWatchers } = message;
    const validator = route.item && validatorOf(route.item);
    while (!message.stopped) {
      const next = await this.#source.next();
      if (message.stopped) break;
      let item: unknown = next.value;
      if (isResponse(item)) {
        if (!item.ok) return item;
        item = item.value;
      }
      if (next.done) {
        this.#closing = Promise.resolve();
        return success(this.#sink.end?.());
      }
      if (validator) {
        const result = validator.validate(item);
        item = checkedItem(isThenable(result) ? await result : result);
        if (message.stopped) break;
      }
      message.onStreamItem(item);
      const room = this.#sink.write(item);
      if (room || pauseWatchers.length > 0) await this.#pause(room);
    }
    return undefined;
  }

  async #pause(room: Promise<void> | undefined): Promise<void> {
    const { pauseWatchers, stopping } = this.#message;
    for (const watcher of pauseWatchers) watcher.onPause();
    try {
      await new Promise<void>((resolve, reject) => {
        this.#endPause = resolve;
        room?.then(resolve, reject);
        if (!room || stopping.aborted) resolve();
      });
    } finally {
      for (const watcher of pauseWatchers) {
        const turn = watcher.onResume();
        if (turn) await turn;
      }
      this.#endPause = undefined;
    }
  }

  #close(): Promise<unknown> {
    return (this.#closing ??= new Promise((resolve) => resolve(this.#source.close())).catch(
      (error: unknown) => this.#message.fail(error),
    ));
  }
}
