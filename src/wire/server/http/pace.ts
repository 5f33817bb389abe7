import { HEARTBEAT } from '../../transports/event-stream';
import type { HttpPort } from './port';
import type { HttpReply } from './reply';

const HEARTBEAT_MILLISECONDS = 15_000;

/**
 * The system tells of a reader's progress only after a megabyte or so. One that has asked to set
 * the pace may take far longer over that, and so gets this many times `messageTimeout`.
 */
const PACED_PATIENCE = 20;

/** Times one request's client by the server's sweeps, and keeps a quiet stream alive. */
export class Pace {
  readonly #port: Pick<HttpPort, 'isQueued'>;
  readonly #reply: HttpReply;
  readonly #period: number;
  readonly #timeout: number;
  #waited = 0;
  #sinceHeartbeat = 0;

  constructor(port: Pick<HttpPort, 'isQueued'>, reply: HttpReply, period: number, timeout: number) {
    this.#port = port;
    this.#reply = reply;
    this.#period = period;
    this.#timeout = timeout;
  }

  onProgress(): void {
    this.#waited = 0;
  }

  /** Counts one sweep. Returns whether the client has kept us waiting for too long. */
  isOverdue(isSending: boolean): boolean {
    const { stage, isBackedUp, isPaced } = this.#reply;
    if (stage === 'streaming' && !isBackedUp) this.#keepAlive();
    const isBehind = (stage === 'given' || isBackedUp) && !this.#port.isQueued;
    this.#waited = isSending || isBehind ? this.#waited + this.#period : 0;
    // The first sweep may come at once, so it does not count.
    return this.#waited - this.#period >= this.#timeout * (isPaced ? PACED_PATIENCE : 1);
  }

  #keepAlive(): void {
    if ((this.#sinceHeartbeat += this.#period) <= HEARTBEAT_MILLISECONDS) return;
    this.#sinceHeartbeat = 0;
    this.#reply.write(HEARTBEAT);
  }
}
