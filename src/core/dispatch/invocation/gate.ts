/** Decides whether a message may start now, later or never. */
export class Gate {
  #state: 'open' | 'draining' | 'closed' = 'open';
  #pause: Promise<unknown> | undefined;

  get isOpen(): boolean {
    return this.#state === 'open';
  }

  get isClosed(): boolean {
    return this.#state === 'closed';
  }

  /** New messages wait for this, so that none slips past hooks that are still being made. */
  get pause(): Promise<unknown> | undefined {
    return this.#pause;
  }

  /** A message is accepted if a running one sent it, or a worker took it before the close. */
  refuses(isAccepted: boolean): boolean {
    return this.#state === 'closed' || (this.#state === 'draining' && !isAccepted);
  }

  pauseUntil(ready: Promise<unknown>): void {
    const pause: Promise<unknown> = Promise.all([this.#pause, ready]).then(() => {
      if (this.#pause === pause) this.#pause = undefined;
    });
    this.#pause = pause;
  }

  drain(): void {
    this.#state = 'draining';
  }

  close(): void {
    this.#state = 'closed';
  }
}
