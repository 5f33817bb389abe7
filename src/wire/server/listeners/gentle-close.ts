import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { finishesWithin, type Deadline } from '../../../core/deadline';
import { vacate } from './listener';

/** A proxy that has needed no new socket for so long has enough of them, and is unlikely to open one now. */
const LULL_MILLISECONDS = 50;

/** A turn of the event loop that was this short has only just looked for new sockets. */
const BRIEF_TURN_MILLISECONDS = 0.15;

/** How long the port waits for a lull, and then for a brief turn. */
const MOST_WAIT_MILLISECONDS = 250;

/** How long kept sockets are served. Later a request might not end by the deadline, and had better go elsewhere. */
const GRACE_MILLISECONDS = 1000;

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
  #graceEndsAt = Infinity;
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

  noteRequest(): void {
    this.#isUsed = true;
  }

  /** For a request that comes during the close. `answer` is told whether to serve it, or to refuse it. */
  sort(socket: Socket, answer: (isServed: boolean) => void): void {
    const wasKeptAlive = socket.bytesWritten > 0;
    // Its client could not know of the close.
    if (wasKeptAlive) answer(performance.now() < this.#graceEndsAt);
    // A client that is refused tries again at once, and would bring a new socket to the closing port.
    else if (this.#afterPort) this.#afterPort.push(() => answer(false));
    else answer(false);
  }

  async stop(deadline: Deadline): Promise<void> {
    this.#isUsed = false;
    this.#graceEndsAt = performance.now() + GRACE_MILLISECONDS;
    // Node's `server.close()` calls this, and would cut the idle sockets.
    this.#server.closeIdleConnections = (): void => undefined;
    await vacate(this.#closePort(deadline));
    const waiting = this.#afterPort ?? [];
    this.#afterPort = undefined;
    for (const action of waiting) action();
  }

  /** Keeps each idle socket open for one more request, whose reply then closes it. */
  async linger(deadline: Deadline, drain: () => Promise<void>): Promise<void> {
    for (let late = 0; late < MOST_LATE_LINGERS;) {
      await finishesWithin(
        this.#socketsClosed,
        Math.min(deadline.leastTimeout, LINGER_MILLISECONDS),
      );
      // Timers run ahead of input.
      await nextTurn();
      if (!this.#isUsed) return;
      this.#isUsed = false;
      await drain();
      // Until the deadline there may be any number of rounds.
      if (deadline.hasPassed) late++;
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
