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
