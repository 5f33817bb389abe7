import type { Server } from 'node:net';
import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Deadline } from '../../../core/deadline';

/** A proxy that has needed no new socket for so long has enough of them, and is unlikely to open one now. */
const LULL_MILLISECONDS = 50;

/** A turn of the event loop that was this short has only just looked for new sockets. */
const BRIEF_TURN_MILLISECONDS = 0.15;

/** How long the port stays open for each of the two, if they do not come. */
const MOST_WAIT_MILLISECONDS = 250;

/**
 * Closes a port at a moment when no socket waits to be accepted. The system resets any that does,
 * and a proxy that has sent its request by then cannot tell whether it ran.
 */
export class PortCloser {
  readonly #server: Server;
  #acceptedAt = -Infinity;

  constructor(server: Server) {
    this.#server = server.on('connection', () => (this.#acceptedAt = performance.now()));
  }

  get #isLull(): boolean {
    return performance.now() > this.#acceptedAt + LULL_MILLISECONDS;
  }

  async close(deadline: Deadline): Promise<void> {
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
