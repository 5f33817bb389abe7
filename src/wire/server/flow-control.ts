import type { Writable } from 'node:stream';
import type { Limits } from './options';

/** A client that is this far behind is asked for nothing more until it has caught up. */
const BACKED_UP_BYTES = 256 * 1024;

export interface Pipe {
  output: Writable;
  pause(): void;
  resume(): void;
  /** Cuts off a client that does not read. */
  cutOff(): void;
  /** The client took too long over one message. */
  onLateMessage(): void;
  onDrain(): void;
}

/** Holds a connection's two directions to their limits of size and time. */
export class FlowControl {
  readonly #pipe: Pipe;
  readonly #limits: Limits;
  readonly #backedUpAt: number;
  #isWanted = true;
  #isPaused = false;
  #isMidMessage = false;
  #isStopped = false;
  #readTimer: NodeJS.Timeout | undefined;
  #writeTimer: NodeJS.Timeout | undefined;

  constructor(pipe: Pipe, limits: Limits) {
    this.#pipe = pipe;
    this.#limits = limits;
    // Never below the stream's own mark, since only past that does it promise a 'drain'.
    const mark = Math.min(BACKED_UP_BYTES, limits.maxUnsentBytes / 2);
    this.#backedUpAt = Math.max(mark, pipe.output.writableHighWaterMark);
    pipe.output.on('drain', this.#onDrain);
  }

  get isPaused(): boolean {
    return this.#isPaused;
  }

  get isBackedUp(): boolean {
    return this.#writeTimer !== undefined;
  }

  /**
   * Whether there is room for a push. If not, the client is cut off. Replies need not ask: no
   * message starts while the client is behind, so `maxInFlight` bounds them.
   */
  mayPush(): boolean {
    if (this.#isStopped) return false;
    if (this.#pipe.output.writableLength <= this.#limits.maxUnsentBytes) return true;
    this.stop();
    this.#pipe.cutOff();
    return false;
  }

  afterWrite(): void {
    if (this.#isStopped || this.#writeTimer) return;
    if (this.#pipe.output.writableLength < this.#backedUpAt) return;
    this.#writeTimer = setTimeout(() => this.#pipe.cutOff(), this.#limits.messageTimeout).unref();
    this.#apply();
  }

  setReading(isWanted: boolean): void {
    this.#isWanted = isWanted;
    this.#apply();
  }

  /** After each chunk of input: whether it left a message half-sent, and whether it completed any. */
  afterRead(isMidMessage: boolean, hasProgressed: boolean): void {
    this.#isMidMessage = isMidMessage;
    if (hasProgressed) this.#readTimer?.refresh();
    this.#apply();
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#readTimer);
    clearTimeout(this.#writeTimer);
    this.#pipe.output.off('drain', this.#onDrain);
  }

  readonly #onDrain = (): void => {
    if (!this.#writeTimer) return;
    clearTimeout(this.#writeTimer);
    this.#writeTimer = undefined;
    this.#pipe.onDrain();
    this.#apply();
  };

  #apply(): void {
    if (this.#isStopped) return;
    const shouldPause = !this.#isWanted || this.isBackedUp;
    if (shouldPause !== this.#isPaused) {
      this.#isPaused = shouldPause;
      if (shouldPause) this.#pipe.pause();
      else this.#pipe.resume();
    }
    // The time in which we do not read is not the client's fault.
    if (this.#isMidMessage && !shouldPause) {
      this.#readTimer ??= setTimeout(
        () => this.#pipe.onLateMessage(),
        this.#limits.messageTimeout,
      ).unref();
    } else if (this.#readTimer) {
      clearTimeout(this.#readTimer);
      this.#readTimer = undefined;
    }
  }
}
