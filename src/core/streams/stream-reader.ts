import { onAbort } from '../cancellation';
import { cancelledError } from '../messages/refusals';
import { failure, success, type MessageResponse } from '../messages/response';

/** The end that makes the items, as a reader sees it. */
export interface StreamSource {
  /** The reader has finished with an item of this size, and is back for more. */
  onTaken(bytes: number): void;
  /** The reader has left. A `break` waits for what this returns. */
  cancel(): unknown;
}

type Read = IteratorResult<MessageResponse, undefined>;

const DONE: Read = Object.freeze({ done: true, value: undefined });

/** What `stream` gives, wherever the handler runs. It starts at its first read and never throws. */
export class StreamReader implements AsyncIterableIterator<MessageResponse> {
  /** The size of the items that have arrived and not been read. */
  unreadBytes = 0;
  #open: ((reader: StreamReader) => StreamSource) | undefined;
  readonly #signal: AbortSignal | undefined;
  #source: StreamSource | undefined;
  #stopListening: (() => void) | undefined;
  readonly #buffer: { response: MessageResponse; bytes: number }[] = [];
  readonly #reads: ((read: Read) => void)[] = [];
  /** The size of the item that the reader has in hand. */
  #inHand: number | undefined;
  #hasEnded = false;

  constructor(open: (reader: StreamReader) => StreamSource, signal: AbortSignal | undefined) {
    this.#open = open;
    this.#signal = signal;
  }

  /** How many items have arrived and not been read. */
  get unread(): number {
    return this.#buffer.length;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Read> {
    return new Promise((resolve) => {
      this.#reads.push(resolve);
      if (this.#open) this.#start(this.#open);
      this.#serve();
    });
  }

  async return(): Promise<Read> {
    // While a read is pending, the handler may be waiting for something that takes hours.
    const isBetweenItems = this.#reads.length === 0;
    const cancelling = this.#leave(undefined);
    if (isBetweenItems) await cancelling;
    return DONE;
  }

  push(item: unknown, bytes: number): void {
    if (this.#hasEnded) return;
    this.#buffer.push({ response: success(item), bytes });
    this.unreadBytes += bytes;
    this.#serve();
  }

  /** The items that have arrived are still read. A failure follows them. */
  end(response: MessageResponse): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    if (!response.ok) this.#buffer.push({ response, bytes: 0 });
    this.#serve();
  }

  #start(open: (reader: StreamReader) => StreamSource): void {
    this.#open = undefined;
    if (this.#signal?.aborted) return this.end(failure(cancelledError()));
    this.#source = open(this);
    if (!this.#signal) return;
    try {
      this.#stopListening = onAbort(this.#signal, () => this.#leave(failure(cancelledError())));
    } catch {
      this.#leave(failure('INTERNAL', 'The signal option is no AbortSignal'));
    }
  }

  #leave(last: MessageResponse | undefined): unknown {
    const source = this.#hasEnded ? undefined : this.#source;
    const wasOver = this.#hasEnded && this.#buffer.length === 0;
    this.#open = undefined;
    this.#hasEnded = true;
    this.#buffer.length = this.unreadBytes = 0;
    if (last && !wasOver) this.#buffer.push({ response: last, bytes: 0 });
    this.#serve();
    return source?.cancel();
  }

  #serve(): void {
    while (this.#reads.length > 0) {
      const taken = this.#inHand;
      this.#inHand = undefined;
      if (taken !== undefined && !this.#hasEnded) this.#source?.onTaken(taken);
      // The source may have pushed an item at once, which has served the read.
      if (this.#reads.length === 0) break;
      const next = this.#buffer.shift();
      if (!next && !this.#hasEnded) return;
      this.#inHand = next?.bytes;
      this.unreadBytes -= next?.bytes ?? 0;
      this.#reads.shift()?.(next ? { done: false, value: next.response } : DONE);
    }
    if (this.#hasEnded && this.#buffer.length === 0) this.#stopListening?.();
  }
}

/** Whether the result of a streamed message is one more item, as a plain handler's is. */
export function isLastItem(response: MessageResponse, wasOpened: boolean): boolean {
  return response.ok && (!wasOpened || response.value !== undefined);
}
