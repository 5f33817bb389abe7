import { success, type MessageResponse } from '../core/messages/response';
import { breather, type ItemSink } from '../core/streams/item-sink';
import { isLastItem } from '../core/streams/stream-reader';
import { tooLarge } from './limits';
import type { StreamWindow } from './streams';

export interface ItemOutlet<Frame> {
  /** `index` counts from 0. A throw ends the stream. */
  encode(item: unknown, index: number): Frame;
  send(frame: Frame): void;
  /** While it is, nothing is sent. Call `resume` afterwards. */
  readonly isBackedUp?: boolean;
  /** The writer holds so many more bytes in memory, or fewer. */
  hold?(bytes: number): void;
}

/** Sends items while there is credit. One more may be made and held, to learn of the end. */
export class StreamWriter<Frame extends { length: number }> implements ItemSink {
  readonly #outlet: ItemOutlet<Frame>;
  readonly #mostBytes: number;
  #credit: number;
  #count = 0;
  #wasOpened = false;
  /** The sizes of the items sent. The reader has given credit for the first `#credited`. */
  #sizes: number[] = [];
  #credited = 0;
  #bytes = 0;
  #heldBytes = 0;
  #held: { frame: Frame; resolve: () => void } | undefined;

  constructor(window: StreamWindow, outlet: ItemOutlet<Frame>) {
    this.#outlet = outlet;
    this.#credit = window.items;
    this.#mostBytes = window.bytes;
  }

  get hasSent(): boolean {
    return this.#count > 0;
  }

  open(): void {
    this.#wasOpened = true;
  }

  write(item: unknown): Promise<void> | undefined {
    const frame = this.#outlet.encode(item, this.#count);
    if (!this.#hasRoom()) {
      return new Promise((resolve) => {
        this.#held = { frame, resolve };
        this.#weigh();
      });
    }
    this.#send(frame);
    return breather(this.#count);
  }

  /** The reader has taken so many more items. */
  grant(items: number): void {
    this.#credit += items;
    const end = Math.min(this.#credited + items, this.#sizes.length);
    while (this.#credited < end) this.#bytes -= this.#sizes[this.#credited++] as number;
    if (end * 2 > this.#sizes.length) [this.#sizes, this.#credited] = [this.#sizes.slice(end), 0];
    this.#weigh();
    this.resume();
  }

  resume(): void {
    const held = this.#held;
    if (!held || !this.#hasRoom()) return;
    this.#held = undefined;
    this.#send(held.frame);
    held.resolve();
  }

  /**
   * Sends a plain handler's result as the one item, and gives the stream's last word: a failure,
   * or the count by which the reader knows that it has every item. Throws as `encode` does.
   */
  finish(response: MessageResponse): MessageResponse {
    this.#held = undefined;
    try {
      if (isLastItem(response, this.#wasOpened))
        this.#send(this.#outlet.encode(response.unwrap(), this.#count));
    } finally {
      [this.#sizes, this.#credited] = [[], 0];
      this.#weigh();
    }
    return response.ok ? success({ items: this.#count }) : response;
  }

  #hasRoom(): boolean {
    return this.#credit > 0 && this.#bytes < this.#mostBytes && !this.#outlet.isBackedUp;
  }

  #send(frame: Frame): void {
    this.#credit--;
    this.#count++;
    if (this.#mostBytes !== Infinity) {
      this.#sizes.push(frame.length);
      this.#bytes += frame.length;
    }
    this.#weigh();
    this.#outlet.send(frame);
  }

  #weigh(): void {
    const bytes =
      (this.#held?.frame.length ?? 0) + this.#sizes.length * Float64Array.BYTES_PER_ELEMENT;
    this.#outlet.hold?.(bytes - this.#heldBytes);
    this.#heldBytes = bytes;
  }
}

/** No more than any encoding takes. The exact size is checked when the reply is written. */
function leastBytes(value: unknown, levels = 64): number {
  if (typeof value === 'string') return value.length + 1;
  if (typeof value !== 'object' || value === null || levels === 0) return 1;
  if (ArrayBuffer.isView(value)) return value.byteLength + 1;
  if ('toJSON' in value) return 1;
  const parts = Symbol.iterator in value ? [...(value as unknown[])] : Object.entries(value).flat();
  return parts.reduce((sum: number, part) => sum + leastBytes(part, levels - 1), 1);
}

/** For a plain call: its result is the items as an array, within the size limit. */
export function collectItems(limit: number): ItemSink {
  const items: unknown[] = [];
  let bytes = 0;
  return {
    write: (item) => {
      if ((bytes += leastBytes(item)) > limit) throw tooLarge('reply', limit);
      return breather(items.push(item));
    },
    end: () => items,
  };
}
