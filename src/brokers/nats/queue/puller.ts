import type { Taker } from '../../../core/store/jobs';
import type { Broker } from '../broker';
import type { Feed } from './feed';

/** The lanes of groups take their turn together, as if they were one id. */
const LANES = Symbol('lanes');

/**
 * Shares a worker's room among its feeds. A feed with a backlog is fetched from only as far as there
 * is room. An empty one is watched, which takes none: so several may deliver at once, and the worker
 * gives back what does not fit.
 */
export class Puller {
  readonly #broker: Broker;
  readonly #taker: Taker;
  readonly #concurrency: number;
  /** Feeds that may be able to pull. The one that has waited longest comes first. */
  readonly #idle = new Set<Feed | typeof LANES>();
  readonly #idleLanes = new Set<Feed>();
  readonly #fetching = new Set<Feed>();
  #inHand = 0;
  #isPullDue = false;
  #isStopped = false;

  constructor(broker: Broker, taker: Taker, concurrency: number) {
    this.#broker = broker;
    this.#taker = taker;
    this.#concurrency = concurrency;
  }

  /** A message has come. Returns what to call once the broker has been told of its end. */
  hold(feed: Feed | undefined): () => void {
    this.#inHand++;
    if (feed) feed.inHand++;
    return () => {
      this.#inHand--;
      if (feed) feed.inHand--;
      this.wake(feed);
    };
  }

  wake(feed?: Feed): void {
    if (feed?.kind === 'group') this.#idleLanes.add(feed);
    if (feed) this.#idle.add(feed.kind === 'group' ? LANES : feed);
    if (this.#isPullDue) return;
    this.#isPullDue = true;
    // After the promises that are due, so that one pull makes up for all that ended together.
    process.nextTick(() => queueMicrotask(() => this.#pull()));
  }

  stop(): void {
    this.#isStopped = true;
  }

  #pull(): void {
    this.#isPullDue = false;
    let room = Math.min(this.#concurrency - this.#inHand, this.#taker.room);
    if (room <= 0 || this.#isStopped || !this.#broker.isSendable) return;
    for (const feed of this.#fetching) {
      if (feed.fetching === 0) this.#fetching.delete(feed);
      room -= feed.fetching;
    }
    for (const lane of this.#idleLanes) if (!watchUnlessBusy(lane)) this.#idleLanes.delete(lane);
    for (const each of this.#idle)
      if (!(each === LANES ? this.#idleLanes.size > 0 : watchUnlessBusy(each)))
        this.#idle.delete(each);
    // Smaller shares would cost a pull for each message.
    const share = Math.ceil(this.#concurrency / Math.min(this.#idle.size, 2));
    for (const each of [...this.#idle]) {
      if (room <= 0) return;
      this.#idle.delete(each);
      const most = Math.min(share, room);
      room -=
        each === LANES ? this.#fetchLanes(most) : this.#fetch(each, Math.min(most, each.backlog));
    }
  }

  /** Returns the room that it has taken. */
  #fetchLanes(most: number): number {
    const lanes = [...this.#idleLanes].slice(0, most);
    for (const lane of lanes) {
      this.#idleLanes.delete(lane);
      this.#fetch(lane, 1);
    }
    if (this.#idleLanes.size > 0) this.#idle.add(LANES);
    return lanes.length;
  }

  #fetch(feed: Feed, most: number): number {
    feed.fetch(most);
    this.#fetching.add(feed);
    return feed.fetching;
  }
}

/** Returns whether the feed has a backlog to fetch. */
function watchUnlessBusy(feed: Feed): boolean {
  // A lane gives one message at a time, and is woken again when that one ends.
  if (!feed.isReady || (feed.kind === 'group' && feed.inHand > 0)) return false;
  if (feed.backlog === 0) feed.watch();
  return feed.backlog > 0;
}
