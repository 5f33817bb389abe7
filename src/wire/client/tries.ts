import { Cancellation } from '../../core/cancellation';
import { backoff } from '../../core/deadline';
import { checkOptions } from '../../core/options';
import type { Report } from '../../core/report';
import { withLimits } from '../limits';
import type { ConnectOptions } from './options';

export interface Pauses {
  delay: number;
  maxDelay: number;
}

export function pausesOf({ reconnect = true }: ConnectOptions, report: Report): Pauses | undefined {
  const pauses = typeof reconnect === 'object' ? reconnect : {};
  checkOptions('reconnect', pauses, ['delay', 'maxDelay'], report);
  return reconnect ? withLimits({ delay: 100, maxDelay: 10_000 }, pauses) : undefined;
}

/** Hears a browser say that it has lost its network, or found one. Returns how to stop. */
export function onNetwork(event: 'online' | 'offline', listener: () => void): () => void {
  const page = globalThis as Partial<EventTarget>;
  page.addEventListener?.(event, listener);
  return () => page.removeEventListener?.(event, listener);
}

/** When a client tries to connect again. There is one try at a time: the next gives up the last. */
export class Tries {
  readonly #pauses: Pauses;
  readonly #make: (stop: Cancellation) => void;
  #failures = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #running: Cancellation | undefined;
  #stopListening: (() => void) | undefined;

  constructor(pauses: Pauses, make: (stop: Cancellation) => void) {
    this.#pauses = pauses;
    this.#make = make;
  }

  /** The pauses start over. A server that accepts and soon hangs up has not earned that. */
  forgive(lifetime: number, enough = Infinity): void {
    if (lifetime > Math.min(enough, this.#pauses.maxDelay)) this.#failures = 0;
  }

  /** At once, with the pauses starting over. */
  anew(): void {
    this.#failures = 0;
    this.#now();
  }

  #now(): void {
    this.#prepare();
    this.#make((this.#running = new Cancellation()));
  }

  /** After a pause that grows with each failure, but is no longer than `most`. */
  later(most = Infinity): void {
    this.#prepare();
    const pause = Math.min(backoff(this.#failures++, this.#pauses), most);
    this.#timer = setTimeout(() => this.#now(), pause);
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#running?.abort();
    this.#stopListening?.();
  }

  #prepare(): void {
    this.stop();
    this.#stopListening = onNetwork('online', () => this.anew());
  }
}
