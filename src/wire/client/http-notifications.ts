import { Line } from '../../core/line';
import { warning } from '../../core/report';
import type { Endpoint } from '../calls/endpoint';

/** Nobody awaits a notification, so a loop of them would open more sockets than a proxy allows. */
const MOST_AT_ONCE = 128;

export interface Notification {
  readonly bytes: number;
  /** Resolves once its request has ended. Never rejects. */
  post(): Promise<void>;
}

/** The notifications that an HTTP client has taken: those on their way, and those that wait for them. */
export class HttpNotifications {
  readonly #endpoint: Endpoint;
  readonly #posting = new Set<Promise<void>>();
  readonly #waiting = new Line<Notification>();
  #waitingBytes = 0;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  /** Returns false if too much waits already. */
  add(notification: Notification): boolean {
    if (this.#waitingBytes > this.#endpoint.limits.maxUnsentBytes) return false;
    this.#waiting.add(notification);
    this.#waitingBytes += notification.bytes;
    this.#proceed();
    return true;
  }

  async ended(): Promise<void> {
    while (this.#posting.size > 0) await Promise.all(this.#posting);
  }

  /** Gives up those that wait, and says so. */
  drop(why: string): void {
    const count = this.#waiting.size;
    while (this.#takeFirst());
    if (count > 0)
      this.#endpoint.report(warning(`${why}, so notifications were not sent: ${count}.`));
  }

  #proceed(): void {
    const next = this.#posting.size < MOST_AT_ONCE && this.#takeFirst();
    if (!next) return;
    const posted = next.post().then(() => {
      this.#posting.delete(posted);
      this.#proceed();
    });
    this.#posting.add(posted);
  }

  #takeFirst(): Notification | undefined {
    const { first } = this.#waiting;
    if (!first) return undefined;
    this.#waiting.delete(first);
    this.#waitingBytes -= first.bytes;
    return first;
  }
}
