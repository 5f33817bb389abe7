import type { Writable } from 'node:stream';
import type { MessageError } from '../../core/messages/message-error';
import type { WireConnection } from '../connection/connection';
import type { Link } from '../connection/link';
import type { Frame } from '../framing/framing';
import { lateMessage, unreadReplies } from '../limits';

/** A peer that is this far behind is given nothing more until it has caught up. */
const BACKED_UP_BYTES = 256 * 1024;

// On a socket the system call is the main cost, so what one turn of the event loop writes is
// gathered. It goes before the loop moves on, so a lone message waits for nothing. A longer burst
// goes in parts, so that the other side works on one while we make the next.
const MOST_GATHERED = 32;
const MOST_GATHERED_BYTES = 64 * 1024;

let unflushed: SocketLink[] = [];

function flushAll(): void {
  const links = unflushed;
  unflushed = [];
  for (const link of links) link.flush(true);
}

function joined(pieces: Frame[], isKept: boolean): Uint8Array {
  if (pieces.every((piece) => typeof piece === 'string')) return Buffer.from(pieces.join(''));
  if (pieces.length === 1 && !isKept) return pieces[0] as Uint8Array;
  const parts = pieces.map((piece) => (typeof piece === 'string' ? Buffer.from(piece) : piece));
  const size = parts.reduce((sum, part) => sum + part.length, 0);
  // What waits in a socket must not hold on to a whole slab of the shared pool.
  const bytes = isKept ? Buffer.allocUnsafeSlow(size) : Buffer.allocUnsafe(size);
  let offset = 0;
  for (const part of parts) {
    bytes.set(part, offset);
    offset += part.length;
  }
  return bytes;
}

/** What the links over Node's streams share: gathered writes, and limits of time in both directions. */
export abstract class SocketLink implements Link {
  abstract readonly wrapping: object;
  abstract readonly halfReadBytes: number;
  isBackedUp = false;
  isReading = true;
  /** Set by any bytes that arrive, for whoever watches for silence. */
  isAlive = true;
  protected connection!: WireConnection;
  readonly #output: Writable;
  #gathered: Frame[] | undefined;
  #gatheredBytes = 0;
  /** Kept out of the socket, where dropping the peer would free it only in a later turn. */
  #backlog: Frame[][] | undefined;
  #backlogBytes = 0;
  #isListed = false;
  #isMidMessage = false;
  #readTimer: NodeJS.Timeout | undefined;
  #writeTimer: NodeJS.Timeout | undefined;

  constructor(output: Writable) {
    this.#output = output;
  }

  abstract start(connection: WireConnection): void;
  abstract wrap(frame: Frame): Frame;
  abstract end(reason?: MessageError): void;
  abstract destroy(): void;
  protected abstract send(pieces: Frame[]): void;
  protected abstract pause(isPaused: boolean): void;

  get unsentBytes(): number {
    return this.#output.writableLength + this.#gatheredBytes + this.#backlogBytes;
  }

  write(wrapped: Frame): void {
    const count = (this.#gathered ??= []).push(wrapped);
    this.#gatheredBytes += wrapped.length;
    if (count === MOST_GATHERED || this.#gatheredBytes >= MOST_GATHERED_BYTES) return this.flush();
    if (this.#isListed) return;
    this.#isListed = true;
    if (unflushed.push(this) === 1) process.nextTick(flushAll);
  }

  flush(isTurnOver = false): void {
    const pieces = this.#gathered;
    if (isTurnOver) this.#isListed = false;
    if (!pieces) return;
    this.#gathered = undefined;
    this.#gatheredBytes = 0;
    if (!this.#output.writable) return;
    const packed = this.pack(pieces);
    if (this.isBackedUp) {
      (this.#backlog ??= []).push(packed);
      for (const { length } of packed) this.#backlogBytes += length;
    } else this.send(packed);
    this.afterWrite();
  }

  setReading(isReading: boolean): void {
    if (isReading === this.isReading) return;
    this.isReading = isReading;
    this.pause(!isReading);
    this.#timeReading();
  }

  /** The gathered frames as what is written: by default, one buffer. */
  protected pack(pieces: Frame[]): Frame[] {
    return [joined(pieces, this.#output.writableLength > 0)];
  }

  /** Hands everything to the socket, which is about to end. */
  protected flushBacklog(): void {
    this.flush();
    if (this.#output.writable) this.#sendBacklog(Infinity);
  }

  protected afterWrite(): void {
    const unsent = this.#output.writableLength;
    if (unsent === 0 || !this.connection || this.connection.isClosed) return;
    const { endpoint, peer, owner } = this.connection;
    const { messageTimeout } = endpoint.limits;
    if (!this.isBackedUp && unsent >= this.#mark()) {
      this.isBackedUp = true;
      this.#output.once('drain', () => this.#onDrain());
      if (!peer.isServer)
        this.#writeTimer = setTimeout(() => this.#onUnread(), messageTimeout).unref();
      this.connection.adjustReading();
    }
    owner.weigh();
  }

  /** After each chunk of input: whether it left a message half-sent, and whether it completed any. */
  protected afterRead(isMidMessage: boolean, hasProgressed: boolean): void {
    this.isAlive = true;
    if (!isMidMessage && !this.#isMidMessage) return;
    this.#isMidMessage = isMidMessage;
    if (hasProgressed) this.#readTimer?.refresh();
    this.#timeReading();
    this.connection.owner.weigh();
  }

  protected onClosed(reason: string | MessageError): void {
    this.#isMidMessage = false;
    this.dropBacklog();
    clearTimeout(this.#readTimer);
    clearTimeout(this.#writeTimer);
    this.connection.onClosed(reason);
  }

  protected dropBacklog(): void {
    this.#backlog = this.#gathered = undefined;
    this.#backlogBytes = this.#gatheredBytes = 0;
  }

  #sendBacklog(mark: number): void {
    let sent = 0;
    for (const packed of this.#backlog ?? []) {
      if (this.#output.writableLength >= mark) break;
      for (const { length } of packed) this.#backlogBytes -= length;
      this.send(packed);
      sent++;
    }
    this.#backlog = sent < (this.#backlog?.length ?? 0) ? this.#backlog?.slice(sent) : undefined;
  }

  /** Never below the stream's own mark, since only past that does it promise a 'drain'. */
  #mark(): number {
    const { maxUnsentBytes } = this.connection.endpoint.limits;
    return Math.max(
      Math.min(BACKED_UP_BYTES, maxUnsentBytes / 2),
      this.#output.writableHighWaterMark,
    );
  }

  #onDrain(): void {
    clearTimeout(this.#writeTimer);
    this.isBackedUp = false;
    this.#sendBacklog(this.#mark());
    this.afterWrite();
    if (!this.isBackedUp) this.connection.onDrain();
  }

  #onUnread(): void {
    const { messageTimeout } = this.connection.endpoint.limits;
    this.connection.ending.cutOff(unreadReplies(messageTimeout), 'unread');
  }

  /** The time in which we do not read is not the peer's fault. */
  #timeReading(): void {
    const { connection } = this;
    if (this.#isMidMessage && this.isReading && !connection.peer.isServer) {
      const { messageTimeout } = connection.endpoint.limits;
      const onLate = (): void =>
        connection.ending.hangUp(connection.refused(lateMessage(messageTimeout), 'late'));
      this.#readTimer ??= setTimeout(onLate, messageTimeout).unref();
    } else if (this.#readTimer) {
      clearTimeout(this.#readTimer);
      this.#readTimer = undefined;
    }
  }
}
