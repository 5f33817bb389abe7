import type { Server } from 'node:http';
import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { finishesWithin, type Deadline } from '../../../core/deadline';
import { vacate } from './listener';

/** A proxy that has needed no new socket for so long has enough of them, and is unlikely to open one now. */
const LULL_MILLISECONDS = 50;

/** A turn of the event loop that was this short has only just looked for new sockets. */
const BRIEF_TURN_MILLISECONDS = 0.15;

/** How long the port stays open for each of the two, if they do not come. */
const MOST_WAIT_MILLISECONDS = 250;

/** How long idle sockets stay open, for requests that are already on their way. */
const LINGER_MILLISECONDS = 250;

/** A stream that the deadline ends gives its socket back to a proxy, which may use it at once. */
const MOST_LATE_LINGERS = 3;

/**
 * Closes an HTTP server under a proxy, which cannot tell whether a request ran if its socket is
 * reset. Node's own close resets the sockets that wait to be accepted, and those that are idle.
 */
export class GentleClose {
  readonly #server: Server;
  readonly #socketsClosed: Promise<unknown>;
  #acceptedAt = -Infinity;
  /** What waits for the port to close. It is `undefined` once that has. */
  #afterPort: (() => void)[] | undefined = [];
  /** Whether a request has come since the stop, or since the last linger. */
  #isUsed = false;

  constructor(server: Server) {
    this.#server = server.on('connection', () => (this.#acceptedAt = performance.now()));
    this.#socketsClosed = new Promise((resolve) => server.once('close', resolve));
  }

  get isPortClosed(): boolean {
    return this.#afterPort === undefined;
  }

  get #isLull(): boolean {
    return performance.now() > this.#acceptedAt + LULL_MILLISECONDS;
  }

  whenPortClosed(action: () => void): void {
    if (this.#afterPort) this.#afterPort.push(action);
    else action();
  }

  async stop(deadline: Deadline): Promise<void> {
    this.#server.on('request', () => (this.#isUsed = true));
    // `close` calls this.
    this.#server.closeIdleConnections = (): void => undefined;
    await vacate(this.#closePort(deadline));
    const waiting = this.#afterPort ?? [];
    this.#afterPort = undefined;
    for (const action of waiting) action();
  }

  /** Keeps each idle socket open for one more request, whose reply then closes it. */
  async linger(deadline: Deadline, drain: () => Promise<void>): Promise<void> {
    for (let late = 0; late < MOST_LATE_LINGERS; late += Number(deadline.hasPassed)) {
      await finishesWithin(
        this.#socketsClosed,
        Math.min(deadline.leastTimeout, LINGER_MILLISECONDS),
      );
      // Timers run ahead of input.
      await nextTurn();
      if (!this.#isUsed) return;
      this.#isUsed = false;
      await drain();
    }
  }

  /** Waits for a moment when no socket waits to be accepted. */
  async #closePort(deadline: Deadline): Promise<void> {
    const mayWait = (since: number): boolean =>
      !deadline.hasPassed && performance.now() < since + MOST_WAIT_MILLISECONDS;
    for (const since = performance.now(); !this.#isLull && mayWait(since);) await sleep(1);
    // The turn that is under way may have looked long ago.
    await nextTurn();
    for (const since = performance.now(); mayWait(since);) {
      const before = performance.now();
      await nextTurn();
      if (this.#acceptedAt < before && performance.now() < before + BRIEF_TURN_MILLISECONDS) break;
    }
    this.#server.close();
  }
}
