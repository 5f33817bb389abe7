import { show } from './messages/id';
import { checkOptions } from './options';

/** A timer set for longer than this fires at once. */
export const LONGEST_DELAY = 2 ** 31 - 1;

export const DEFAULT_CLOSE_TIMEOUT = 30_000;

export function checkTimeout(name: string, milliseconds: unknown): void {
  if (typeof milliseconds !== 'number' || !(milliseconds >= 0)) {
    throw new RangeError(`${name} is ${show(milliseconds)}: give milliseconds, or Infinity.`);
  }
}

/** The milliseconds that a close may take. */
export function closeTimeout(
  options: { timeout?: number | undefined } | undefined,
  report?: (error: unknown) => void,
): number {
  // `process.on('SIGTERM', close)` passes the signal's name.
  if (typeof options === 'object') checkOptions('close', options, ['timeout'], report);
  const { timeout = DEFAULT_CLOSE_TIMEOUT } = options ?? {};
  checkTimeout('timeout', timeout);
  return timeout;
}

/** Waits for `work`, but only so long. Resolves to whether it finished. */
export async function finishesWithin(
  work: Promise<unknown>,
  timeout: number,
  keepsAlive = true,
): Promise<boolean> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const expiry = new Promise<boolean>((resolve) => {
    if (timeout <= LONGEST_DELAY) timer = setTimeout(() => resolve(false), timeout);
    if (!keepsAlive) timer?.unref?.();
  });
  try {
    return await Promise.race([work.then(() => true), expiry]);
  } finally {
    clearTimeout(timer);
  }
}

/** When a close stops waiting. A second close may bring it forward, but never put it off. */
export class Deadline {
  readonly passed: Promise<void>;
  hasPassed = false;
  /** The shortest wait that a close has asked for. */
  leastTimeout = Infinity;
  #pass!: () => void;
  #at = Infinity;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor() {
    this.passed = new Promise((resolve) => (this.#pass = resolve));
  }

  within(timeout: number): void {
    const at = performance.now() + timeout;
    this.leastTimeout = Math.min(this.leastTimeout, timeout);
    if (at >= this.#at || timeout > LONGEST_DELAY) return;
    this.#at = at;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#expire(), timeout);
  }

  /** It passes with that of a larger close, at the latest. */
  follow(outer: Deadline): void {
    this.leastTimeout = Math.min(this.leastTimeout, outer.leastTimeout);
    void outer.passed.then(() => this.#expire());
  }

  /** Resolves to whether `work` finished in time. */
  isMetBy(work: Promise<unknown>): Promise<boolean> {
    return Promise.race([work.then(() => true), this.passed.then(() => false)]);
  }

  /** For good: a later `within` does nothing. */
  clear(): void {
    this.#at = -Infinity;
    clearTimeout(this.#timer);
  }

  #expire(): void {
    this.hasPassed = true;
    this.#pass();
  }
}

/** The pause after so many earlier pauses. Jitter keeps those who failed together apart. */
export function backoff(count: number, pauses: { delay: number; maxDelay: number }): number {
  const full = pauses.delay * 2 ** Math.min(count, 40);
  return Math.min(pauses.maxDelay, Math.round(full * (0.5 + Math.random() * 0.75)));
}
