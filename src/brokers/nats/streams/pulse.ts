/** The usual time between two heartbeats of a stream. */
export const HEARTBEAT_MILLISECONDS = 2000;
const MOST_MISSED_BEATS = 4;

/**
 * NATS does not tell when the other end has died, so both ends of a stream beat. Silence is counted
 * in our own beats: a pause of this process does not make the other end look dead.
 */
export class Pulse {
  readonly #timer: NodeJS.Timeout;
  #missed = 0;

  constructor(interval: number, beat: () => void, onSilence: () => void) {
    this.#timer = setInterval(
      () => (this.#missed++ < MOST_MISSED_BEATS ? beat() : onSilence()),
      interval,
    ).unref();
  }

  heard(): void {
    this.#missed = 0;
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}
