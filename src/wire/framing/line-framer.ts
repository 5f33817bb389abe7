import { decodeUtf8, HEAD_BYTES, PartialFrame, type Framer, type FrameSink } from './framer';

const NEWLINE = 0x0a;

/** One JSON text a line. Blank lines are passed over. */
export class LineFramer implements Framer {
  readonly #limit: number;
  readonly #sink: FrameSink;
  readonly #partial = new PartialFrame();
  #isSkipping = false;

  constructor(limit: number, sink: FrameSink) {
    this.#limit = limit;
    this.#sink = sink;
  }

  get isMidFrame(): boolean {
    return this.#isSkipping || this.#partial.length > 0;
  }

  push(chunk: Buffer): void {
    for (let start = 0; start < chunk.length;) {
      const newline = chunk.indexOf(NEWLINE, start);
      const end = newline === -1 ? chunk.length : newline;
      if (newline !== -1 && !this.isMidFrame && end - start <= this.#limit) {
        this.#deliver(decodeUtf8(chunk, start, end));
      } else {
        this.#gather(chunk.subarray(start, end));
        if (newline !== -1) this.end();
      }
      start = end + 1;
    }
  }

  end(): void {
    this.#isSkipping = false;
    this.#deliver(decodeUtf8(this.#partial.take()));
  }

  wrap(text: string): string {
    return `${text}\n`;
  }

  #gather(piece: Buffer): void {
    if (this.#isSkipping) return;
    if (this.#partial.length + piece.length <= this.#limit) return this.#partial.append(piece);
    this.#isSkipping = true;
    const length = Math.min(HEAD_BYTES, this.#partial.length + piece.length);
    this.#sink.oversized(Buffer.concat([this.#partial.take(), piece], length).toString());
  }

  #deliver(text: string | undefined): void {
    // Trimming takes a carriage return and a byte-order mark too.
    const line = text?.trim();
    if (line !== '') this.#sink.frame(line);
  }
}
