import type { Frame } from '../framing/framing';
import { tooLarge } from '../limits';

// Server-sent events, with one frame in each.

export const EVENT_STREAM = 'text/event-stream';

/** Keeps proxies and clients from giving up on a stream that is quiet. */
export const HEARTBEAT = ':\n\n';

/** Each line of a text goes in a `data` field of its own, so that none can start another event. */
export function eventOf(frame: Frame): string {
  if (typeof frame === 'string') return `data: ${frame.replace(/\r\n|[\r\n]/g, '\ndata: ')}\n\n`;
  return `event: base64\ndata: ${Buffer.from(frame.buffer, frame.byteOffset, frame.length).toString('base64')}\n\n`;
}

/** Reads the events that `eventOf` writes. */
export class EventReader {
  readonly #limit: number;
  readonly #decoder = new TextDecoder();
  #line = '';
  #data: string[] = [];
  #length = 0;
  #isBase64 = false;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** The frames that end in the chunk. Throws at an event that is too large. */
  push(chunk: Uint8Array): Frame[] {
    const frames: Frame[] = [];
    const lines = this.#decoder.decode(chunk, { stream: true }).split('\n');
    lines[0] = this.#line + lines[0];
    this.#line = lines.pop() as string;
    for (const line of lines) this.#read(line.endsWith('\r') ? line.slice(0, -1) : line, frames);
    // Base64 is a third longer than its bytes.
    if (this.#length + this.#line.length > this.#limit * 1.5 + 100)
      throw tooLarge('item', this.#limit);
    return frames;
  }

  #read(line: string, frames: Frame[]): void {
    if (line.startsWith('data:')) {
      this.#data.push(line.slice(line[5] === ' ' ? 6 : 5));
      this.#length += line.length;
    } else if (line === 'event: base64') this.#isBase64 = true;
    if (line !== '') return;
    const text = this.#data.join('\n');
    if (text !== '')
      frames.push(
        this.#isBase64 ? Uint8Array.from(atob(text), (each) => each.charCodeAt(0)) : text,
      );
    [this.#data, this.#length, this.#isBase64] = [[], 0, false];
  }
}
