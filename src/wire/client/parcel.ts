import type { SentCall } from '../calls/caller';
import type { Writer } from '../connection/writer';
import type { Frame } from '../framing/framing';
import type { OutgoingMessage } from '../protocol';

function isSameFrame(first: Frame, second: Frame): boolean {
  if (typeof first === 'string' || typeof second === 'string') return first === second;
  return first.length === second.length && first.every((byte, index) => byte === second[index]);
}

/** A message of ours, kept as it was encoded until no connection can need it again. */
export class Parcel implements SentCall {
  readonly message: OutgoingMessage;
  line: Writer | undefined = undefined;
  /** Which frame it was on its line, counting from 1. */
  position = 0;
  #frame: Frame;
  /** What the frame was encoded for. */
  #encoder: Writer;
  readonly #held: Set<Parcel>;

  constructor(message: OutgoingMessage, frame: Frame, encoder: Writer, held: Set<Parcel>) {
    this.message = message;
    this.#frame = frame;
    this.#encoder = encoder;
    this.#held = held;
  }

  get callId(): number {
    return this.message.callId as number;
  }

  get isCall(): boolean {
    return this.message.callId !== undefined;
  }

  get bytes(): number {
    return this.#frame.length;
  }

  /** Throws if that connection has another protocol, which cannot carry it. */
  writeTo(writer: Writer): void {
    if (writer !== this.#encoder) this.#refit(writer);
    this.line = writer;
    this.position = writer.written + 1;
    writer.write(this.#frame);
  }

  /** The server that it was written to will not run it. */
  recall(): void {
    this.line = undefined;
  }

  cancel(): void {
    if (this.line) this.line.cancel(this.callId, this.position);
    else this.#held.delete(this);
  }

  grant(items: number): void {
    this.line?.control({ type: 'credit', call: this.callId, items });
  }

  /** The first frame is kept wherever it will do, since the sender may have changed the payload since. */
  #refit(writer: Writer): void {
    const [before, after] = [this.#encoder, writer];
    if (before.codec.protocol !== after.codec.protocol || before.wrapping !== after.wrapping) {
      const [old, fresh] = [before, after].map((each) =>
        each.wrap(each.codec.message(this.message)),
      ) as [Frame, Frame];
      if (!isSameFrame(old, fresh)) this.#frame = fresh;
    }
    this.#encoder = writer;
  }
}
