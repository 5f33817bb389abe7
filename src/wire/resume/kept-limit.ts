import type { LinkEvents } from '../connection/link';
import { tooMuchUnread, type ConnectionLimits } from '../limits';

/** What is kept is weighed in steps of this size, since to weigh each frame would slow a large room. */
const WEIGHED_BYTES = 4096;

/** The link whose frames are kept. */
interface Keeping {
  readonly keptBytes: number | undefined;
  readonly unsentBytes: number;
  readonly received: number;
  readonly acknowledged: number;
  readonly isAway: boolean;
  readonly isReading: boolean;
}

/** Ends a connection for which its server keeps too much. A client has none, and waits for its server. */
export class KeptLimit {
  /** The lower of the limits that what is kept counts toward. */
  readonly bytes: number;
  readonly #limits: ConnectionLimits;
  #link!: Keeping;
  #events!: Pick<LinkEvents, 'cutOff' | 'onBurden'>;
  #weighed = 0;
  /** Runs while more than the limit has been sent, and none of it is acknowledged. */
  #overdue: ReturnType<typeof setTimeout> | undefined;
  /** How many frames had passed, both ways, when a socket last stalled. */
  #stalledAt = -1;

  constructor(limits: ConnectionLimits & { maxTotalBytes: number }) {
    this.bytes = Math.min(limits.maxUnsentBytes, limits.maxTotalBytes);
    this.#limits = limits;
  }

  watch(link: Keeping, events: LinkEvents): void {
    [this.#link, this.#events] = [link, events];
  }

  onKept(keptBytes: number): void {
    if (keptBytes > this.#weighed + WEIGHED_BYTES || this.#link.isAway) this.weigh();
  }

  /** With a socket, replies may pass the limit as on any link, for as long as the client makes progress. */
  weigh(): void {
    const { keptBytes, unsentBytes, isAway } = this.#link;
    const { maxUnsentBytes, messageTimeout } = this.#limits;
    if (keptBytes === undefined) return;
    const cutOff = (): void => this.#events.cutOff(tooMuchUnread(maxUnsentBytes), 'unread');
    if ((this.#weighed = keptBytes) - unsentBytes > maxUnsentBytes) {
      if (isAway) return cutOff();
      this.#overdue ??= setTimeout(() => {
        this.stopClock();
        // Its acknowledgements may lie unread.
        if (this.#link.isReading) cutOff();
        else this.weigh();
      }, messageTimeout);
    }
    this.#events.onBurden();
  }

  /** The time in which the server did not read is not the client's fault. */
  onReadingAgain(): void {
    this.#overdue?.refresh();
  }

  stopClock(): void {
    clearTimeout(this.#overdue);
    this.#overdue = undefined;
  }

  /** A silent network looks like a slow client. One that stalls again at the same place is too slow indeed. */
  forgivesStall(): boolean {
    const { keptBytes, received, acknowledged } = this.#link;
    const before = this.#stalledAt;
    this.#stalledAt = received + acknowledged;
    return keptBytes !== undefined && this.#stalledAt !== before;
  }
}
