import type { Frame } from '../framing/framing';

// The frames of RFC 6455, section 5.2. `ws` does the handshake, the parsing and the control frames.

const [FINAL, CONTROL, MASKED, TEXT, BINARY] = [0x80, 0x08, 0x80, 1, 2];

/** A server's frame has no mask, so one copy of it serves every member of a room. */
export function serverFrame(frame: Frame): Buffer {
  const isText = typeof frame === 'string';
  const length = isText ? Buffer.byteLength(frame) : frame.length;
  const start = length < 126 ? 2 : length < 65_536 ? 4 : 10;
  const bytes = Buffer.allocUnsafe(start + length);
  bytes[0] = FINAL | (isText ? TEXT : BINARY);
  bytes[1] = start === 2 ? length : start === 4 ? 126 : 127;
  if (start === 4) bytes.writeUInt16BE(length, 2);
  else if (start === 10) bytes.writeBigUInt64BE(BigInt(length), 2);
  if (isText) bytes.write(frame, start);
  else bytes.set(frame, start);
  return bytes;
}

/**
 * Follows the headers, to tell how much of a message is half-sent. `ws` does not say, and pings
 * miss a client that sends a byte at a time.
 */
export class MessageBoundaries {
  /** Of the message that has begun and not ended. */
  halfReadBytes = 0;
  #headerBytes = 0;
  #flags = 0;
  #second = 0;
  #length = 0;
  #payloadLeft = 0;
  #isFragmented = false;

  get isMidMessage(): boolean {
    return this.#headerBytes > 0 || this.#payloadLeft > 0 || this.#isFragmented;
  }

  /** Returns whether a message was completed in the chunk. */
  push(chunk: Buffer): boolean {
    let completedAt = -1;
    for (let offset = 0; offset < chunk.length;) {
      if (this.#payloadLeft > 0) {
        const skipped = Math.min(this.#payloadLeft, chunk.length - offset);
        this.#payloadLeft -= skipped;
        offset += skipped;
      } else this.#readHeader(chunk[offset++] as number);
      if (!this.isMidMessage) completedAt = offset;
    }
    this.halfReadBytes =
      completedAt < 0 ? this.halfReadBytes + chunk.length : chunk.length - completedAt;
    return completedAt >= 0;
  }

  #readHeader(byte: number): void {
    const index = this.#headerBytes++;
    if (index === 0) return void (this.#flags = byte);
    if (index === 1) this.#second = byte;
    const short = this.#second & ~MASKED;
    const lengthBytes = short === 127 ? 8 : short === 126 ? 2 : 0;
    if (index === 1) this.#length = lengthBytes === 0 ? short : 0;
    else if (index < 2 + lengthBytes) this.#length = this.#length * 256 + byte;
    if (this.#headerBytes < 2 + lengthBytes + (this.#second & MASKED ? 4 : 0)) return;
    this.#headerBytes = 0;
    this.#payloadLeft = this.#length;
    if (!(this.#flags & CONTROL)) this.#isFragmented = !(this.#flags & FINAL);
  }
}
