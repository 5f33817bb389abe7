import type { Frame } from '../framing/framing';
import type { Ack } from '../resume-words';

/** A frame of this size is announced. */
const LARGE_BYTES = 32 * 1024;

interface Speaker {
  readonly isResumable: boolean;
  readonly isAway: boolean;
  readonly isReading: boolean;
  readonly halfReadBytes: number;
  readonly received: number;
  say(word: Ack): void;
  acknowledgeSoon(): void;
}

/** What a server says unasked, so that its client does not take a slow or busy line for a silent one. */
export class LifeSigns {
  readonly #link: Speaker;

  constructor(link: Speaker) {
    this.#link = link;
  }

  /** A server that does not read hears no ping. */
  whileDeaf(): void {
    if (!this.#link.isReading && !this.#link.isAway) this.#link.acknowledgeSoon();
  }

  /** The client's ping waits behind its large message. */
  whileHalfRead(): void {
    if (this.#link.halfReadBytes > 0) this.#link.acknowledgeSoon();
  }

  /** A page sees nothing of a frame until it is whole. */
  announce({ length }: Frame): void {
    if (length > LARGE_BYTES && this.#link.isResumable)
      this.#link.say({ type: 'ack', received: this.#link.received, next: length });
  }
}
