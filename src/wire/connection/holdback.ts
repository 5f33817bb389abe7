import type { Outlet } from '../calls/codec';
import { copyOf, type Frame } from '../framing/framing';

/** Past this, the connection starts no more calls and streams until it has let go. */
const FULL_BYTES = 256 * 1024;

interface Lot {
  readonly known: Promise<void>;
  readonly frames: Frame[];
  isDue: boolean;
}

export interface Outflow {
  write(wrapped: Frame): void;
  /** Some frames have gone. */
  onDrain(): void;
}

/** What writes through a holdback. */
interface Upstream extends Outlet {
  wrap(frame: Frame): Frame;
}

/**
 * Keeps what a connection writes after a join, until the other machines know of the member. So a client
 * that is told that it has joined misses no push. All frames wait, so that none overtakes the answer.
 */
export class Holdback {
  bytes = 0;
  readonly #outflow: Outflow;
  readonly #mostBytes: number;
  readonly #lots: Lot[] = [];

  /** Past `mostBytes` it lets go early, since a reader that keeps up must not be cut off for its sake. */
  constructor(outflow: Outflow, mostBytes: number) {
    this.#mostBytes = mostBytes;
    this.#outflow = outflow;
  }

  get isHolding(): boolean {
    return this.#lots.length > 0;
  }

  get isFull(): boolean {
    return this.bytes > FULL_BYTES;
  }

  /** The frames from now on wait for this too. Earlier ones do not, so a stream of joins starves none. */
  until(known: Promise<void>): void {
    if (this.#lots.at(-1)?.known === known) return;
    const lot: Lot = { known, frames: [], isDue: false };
    this.#lots.push(lot);
    void known.then(() => {
      lot.isDue = true;
      while (this.#lots[0]?.isDue) this.#releaseFirst();
      this.#outflow.onDrain();
    });
  }

  add(wrapped: Frame): void {
    this.#lots.at(-1)?.frames.push(wrapped);
    this.bytes += wrapped.length;
    if (this.bytes > this.#mostBytes) this.releaseAll();
  }

  /** The answer to a ping goes ahead, since the peer must not take the wait for silence. */
  bypassOf(writer: Upstream): Outlet | undefined {
    if (!this.isHolding) return undefined;
    return {
      isOpen: writer.isOpen,
      reply: (frame) => frame !== undefined && this.#outflow.write(writer.wrap(copyOf(frame))),
      fail: (error) => writer.fail(error),
    };
  }

  releaseAll(): void {
    while (this.isHolding) this.#releaseFirst();
  }

  #releaseFirst(): void {
    for (const frame of this.#lots.shift()?.frames ?? []) {
      this.bytes -= frame.length;
      this.#outflow.write(frame);
    }
  }
}
