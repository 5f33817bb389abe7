const FINAL = 0x80;
const CONTROL = 0x08;
const MASKED = 0x80;

/**
 * Follows the frame headers of RFC 6455, section 5.2, to tell whether a message is half-sent.
 * `ws` does the real parsing but does not say, and pings miss a client that sends a byte at a time.
 */
export class MessageBoundaries {
  readonly #header = Buffer.alloc(14);
  #headerBytes = 0;
  #payloadLeft = 0;
  #isFragmented = false;

  get isMidMessage(): boolean {
    return this.#headerBytes > 0 || this.#payloadLeft > 0 || this.#isFragmented;
  }

  /** Returns whether a message was completed in the chunk. */
  push(chunk: Buffer): boolean {
    let hasCompleted = false;
    for (let offset = 0; offset < chunk.length;) {
      if (this.#payloadLeft > 0) {
        const skipped = Math.min(this.#payloadLeft, chunk.length - offset);
        this.#payloadLeft -= skipped;
        offset += skipped;
      } else this.#readHeader(chunk[offset++] as number);
      hasCompleted ||= !this.isMidMessage;
    }
    return hasCompleted;
  }

  #readHeader(byte: number): void {
    const header = this.#header;
    header[this.#headerBytes++] = byte;
    if (this.#headerBytes < 2) return;
    const [flags, second] = [header[0] as number, header[1] as number];
    const length = second & ~MASKED;
    const lengthBytes = length === 127 ? 8 : length === 126 ? 2 : 0;
    if (this.#headerBytes < 2 + lengthBytes + (second & MASKED ? 4 : 0)) return;
    this.#headerBytes = 0;
    if (lengthBytes === 8) this.#payloadLeft = Number(header.readBigUInt64BE(2));
    else this.#payloadLeft = lengthBytes === 2 ? header.readUInt16BE(2) : length;
    if (!(flags & CONTROL)) this.#isFragmented = !(flags & FINAL);
  }
}
