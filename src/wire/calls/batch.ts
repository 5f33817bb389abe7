import { failure } from '../../core/messages/response';
import { copyOf, type Frame } from '../framing/framing';
import { tooLarge } from '../limits';
import type { Addressee, Codec, Outlet } from './codec';

/** An outlet that counts the replies which wait for the rest of their batch. */
export interface BatchOutlet extends Outlet {
  /** `bytes` is negative for those that wait no longer. */
  hold(bytes: number): void;
}

/** Gathers the replies to one batch, and sends them as one frame. */
export class Batch {
  readonly #codec: Codec;
  readonly #outlet: BatchOutlet;
  readonly #replies: (Frame | undefined)[] = [];
  #missing: number;
  #bytes = 0;

  constructor(codec: Codec, outlet: BatchOutlet, size: number) {
    this.#codec = codec;
    this.#outlet = outlet;
    this.#missing = size;
  }

  /** Where the answer to one of its messages goes. */
  slot(index: number, message: Addressee): Outlet {
    const [codec, outlet] = [this.#codec, this.#outlet];
    const limit = codec.endpoint.limits.maxUnsentBytes;
    let isRefused = false;
    const slot: Outlet = {
      get isOpen(): boolean {
        return outlet.isOpen;
      },
      fail: (error) => outlet.fail(error),
      reply: (frame) => {
        if (isRefused || frame === undefined || this.#bytes + frame.length <= limit)
          return this.#put(index, frame);
        isRefused = true;
        const error = codec.refused(tooLarge('reply to the batch', limit), 'reply');
        codec.answer(failure(error), message, slot);
      },
    };
    return slot;
  }

  #put(index: number, frame: Frame | undefined): void {
    const bytes = frame?.length ?? 0;
    this.#replies[index] = frame && copyOf(frame);
    if (--this.#missing > 0) {
      this.#bytes += bytes;
      return this.#outlet.hold(bytes);
    }
    this.#outlet.hold(-this.#bytes);
    const due = this.#outlet.isOpen ? this.#replies.filter((each) => each !== undefined) : [];
    try {
      this.#outlet.reply(due.length > 0 ? this.#codec.batch(due) : undefined);
    } catch (error) {
      this.#outlet.fail(error);
    }
  }
}
