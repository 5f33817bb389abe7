import type { MessageError } from '../messages/message-error';

/** Where the items of a stream go. */
export interface ItemSink {
  /**
   * The handler has given an async iterable. With `@Retry` this may be told more than once.
   * `stop` ends the stream, for a sender that gave its message no signal.
   */
  open?(stop: (reason: MessageError) => void): void;
  /** A promise holds the handler back, until it resolves or the message stops. A throw ends it. */
  write(item: unknown): Promise<void> | undefined;
  /** The result of the message, once every item is written. */
  end?(): unknown;
}

const ITEMS_A_TURN = 1024;

/** A pause after each so many items, since a generator that never waits would keep the event loop to itself. */
export function breather(count: number): Promise<void> | undefined {
  if (count % ITEMS_A_TURN !== 0) return undefined;
  return new Promise((resolve) => (globalThis.setImmediate ?? setTimeout)(resolve));
}

/** For a message that nobody answers: the generator still runs to its end. */
export function discardItems(): ItemSink {
  let count = 0;
  return { write: () => breather(++count) };
}
