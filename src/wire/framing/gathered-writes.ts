import type { Writable } from 'node:stream';

// On a socket the system call is the main cost, so what one turn of the event loop writes is
// gathered. It goes before the loop moves on, so a lone message waits for nothing.

/** A longer burst goes in parts, so that the other side works on one while we make the next. */
const MOST_MESSAGES = 16;
const MOST_CHARACTERS = 64 * 1024;

/** Joins texts, for a stream whose bytes we frame ourselves. */
export class GatheredWrites {
  readonly #write: (bytes: Buffer) => void;
  #gathered = '';
  #count = 0;

  constructor(write: (bytes: Buffer) => void) {
    this.#write = write;
  }

  add(text: string): void {
    if (this.#count++ === 0) process.nextTick(this.flush);
    this.#gathered += text;
    if (this.#count === MOST_MESSAGES || this.#gathered.length >= MOST_CHARACTERS) this.flush();
  }

  readonly flush = (): void => {
    const text = this.#gathered;
    this.#gathered = '';
    this.#count = 0;
    if (text !== '') this.#write(Buffer.from(text));
  };
}

/** For a library that does the framing. Returns a function to call before each of its messages. */
export function corkInBursts(socket: Writable): () => void {
  let count = 0;
  const flush = (): void => {
    if (count === 0) return;
    count = 0;
    socket.uncork();
  };
  return () => {
    if (count === MOST_MESSAGES) flush();
    if (count++ > 0) return;
    socket.cork();
    process.nextTick(flush);
  };
}
