/**
 * Passes judgement on a peer at intervals, each time once the input that waits has been read.
 * Timers run ahead of input, so after a stall of our own every peer would seem silent.
 */
export class Watch {
  readonly #timer: NodeJS.Timeout;
  #judging: NodeJS.Immediate | undefined;

  constructor(period: number, judge: () => void) {
    this.#timer = setInterval(() => (this.#judging = setImmediate(judge)), period).unref();
  }

  /** The peer has made progress, so its time starts anew. */
  refresh(): void {
    clearImmediate(this.#judging);
    this.#timer.refresh();
  }

  stop(): void {
    clearImmediate(this.#judging);
    clearInterval(this.#timer);
  }
}
