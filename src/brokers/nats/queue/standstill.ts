/** Notices that this process has stood still. What it reads next may have waited in its socket all that time. */
export class Standstill {
  readonly #period: number;
  readonly #roundTrip: () => Promise<unknown>;
  readonly #timer: NodeJS.Timeout;
  #awakeAt = performance.now();
  /** The last one, until all that came during it has been read. */
  #unread: { readonly since: number } | undefined;

  /** It notices one of twice `period`. `roundTrip` never rejects. */
  constructor(period: number, roundTrip: () => Promise<unknown>) {
    this.#period = period;
    this.#roundTrip = roundTrip;
    this.#timer = setInterval(() => this.since(), period).unref();
  }

  /** By `performance.now()`: when it began, if what is read now may have come during one. */
  since(): number | undefined {
    const now = performance.now();
    if (now > this.#awakeAt + 2 * this.#period) {
      const unread = (this.#unread = { since: this.#awakeAt });
      void this.#roundTrip().then(() => this.#unread === unread && (this.#unread = undefined));
    }
    this.#awakeAt = now;
    return this.#unread?.since;
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}
