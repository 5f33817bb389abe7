import type { Framer, FrameSink } from './framer';
import { HeaderFramer } from './header-framer';
import { LineFramer } from './line-framer';

const HEADER_START = 'content-';

/** Lines or headers, whichever the first bytes show. No JSON text begins as a header does. */
export class EitherFramer implements Framer {
  readonly #lines: Framer;
  readonly #headers: Framer;
  #chosen: Framer | undefined;
  #first: Buffer = Buffer.alloc(0);

  constructor(limit: number, sink: FrameSink) {
    this.#lines = new LineFramer(limit, sink);
    this.#headers = new HeaderFramer(limit, sink);
  }

  get isMidFrame(): boolean {
    return this.#chosen?.isMidFrame ?? this.#first.length > 0;
  }

  push(chunk: Buffer): void {
    if (this.#chosen) return this.#chosen.push(chunk);
    this.#first = Buffer.concat([this.#first, chunk]);
    const start = this.#first.toString('latin1', 0, HEADER_START.length).toLowerCase();
    if (start === HEADER_START) this.#choose(this.#headers);
    else if (!HEADER_START.startsWith(start)) this.#choose(this.#lines);
  }

  end(): void {
    (this.#chosen ?? this.#choose(this.#lines)).end();
  }

  wrap(text: string): string {
    return (this.#chosen ?? this.#lines).wrap(text);
  }

  #choose(framer: Framer): Framer {
    this.#chosen = framer;
    framer.push(this.#first);
    this.#first = Buffer.alloc(0);
    return framer;
  }
}
