import { decodeUtf8, HEAD_BYTES, PartialFrame, type Framer, type FrameSink } from './framer';

const NEWLINE = 0x0a;
const MOST_HEADER_BYTES = 8192;

/** The framing of language servers: `Content-Length: n`, an empty line, then n bytes. */
export class HeaderFramer implements Framer {
  readonly #limit: number;
  readonly #sink: FrameSink;
  readonly #body = new PartialFrame();
  #headers = '';
  /** Of the body being read; `undefined` while headers are. */
  #length: number | undefined;
  #received = 0;
  #isBroken = false;

  constructor(limit: number, sink: FrameSink) {
    this.#limit = limit;
    this.#sink = sink;
  }

  get isMidFrame(): boolean {
    return this.#length !== undefined || this.#headers !== '';
  }

  push(chunk: Buffer): void {
    for (let rest = chunk; rest.length > 0 && !this.#isBroken;) {
      const used =
        this.#length === undefined ? this.#readHeaders(rest) : this.#readBody(rest, this.#length);
      rest = rest.subarray(used);
    }
  }

  end(): void {
    if (this.isMidFrame && !this.#isBroken) this.#break('The input ended inside a message');
  }

  wrap(text: string): string {
    return `Content-Length: ${Buffer.byteLength(text)}\r\n\r\n${text}`;
  }

  #readHeaders(bytes: Buffer): number {
    const used = bytes.indexOf(NEWLINE) + 1 || bytes.length;
    const line = bytes.toString('latin1', 0, Math.min(used, MOST_HEADER_BYTES + 1));
    this.#headers = (this.#headers + line).trimStart();
    if (this.#headers.length > MOST_HEADER_BYTES) {
      this.#break(`The headers are longer than ${MOST_HEADER_BYTES} bytes`);
    } else if (/\n\r?\n$/.test(this.#headers)) {
      const length = /^content-length:[ \t]*(\d{1,15})[ \t]*\r?$/im.exec(this.#headers)?.[1];
      this.#headers = '';
      if (length === undefined) this.#break('A message lacks a valid Content-Length header');
      else if (Number(length) === 0) this.#sink.frame('');
      else this.#length = Number(length);
    }
    return used;
  }

  #readBody(bytes: Buffer, length: number): number {
    const piece = bytes.subarray(0, length - this.#received);
    const isOversized = length > this.#limit;
    // Of a body that is too large, only enough is kept to tell which request it was.
    const wanted = (isOversized ? Math.min(HEAD_BYTES, length) : length) - this.#received;
    if (wanted > 0) this.#body.append(piece.subarray(0, wanted));
    this.#received += piece.length;
    if (this.#received === length) [this.#length, this.#received] = [undefined, 0];
    if (wanted > 0 && piece.length >= wanted) {
      if (isOversized) this.#sink.oversized(this.#body.take().toString());
      else this.#sink.frame(decodeUtf8(this.#body.take()));
    }
    return piece.length;
  }

  #break(reason: string): void {
    this.#isBroken = true;
    this.#sink.broken(reason);
  }
}
