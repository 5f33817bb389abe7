import { finishesWithin, type Deadline } from '../../../core/deadline';
import type { Delivery } from '../../../core/dispatch/invocation/delivery';
import { expectedError, type MessageError } from '../../../core/messages/message-error';
import type { IncomingCall } from '../../calls/incoming-call';
import { GOODBYE_MILLISECONDS } from '../../transports/sockets';
import { Watch } from '../../transports/watch';
import type { ConnectionRequest } from './peer';
import { Place, type Premises } from './place';
import type { ServerSettings } from './settings';

/** Past the budget, clients are dropped until this share of it is in use, so that it is not at once passed again. */
const AFTER_SHEDDING = 0.9;

const POLL_MILLISECONDS = 10;

/** All the clients of one server: how many they are, how much they hold, and how they all leave. */
export class Clients implements Premises {
  readonly settings: ServerSettings;
  /** With what each was last known to hold. */
  readonly #places = new Map<Place, number>();
  /** How many have left, while handlers of theirs run on. */
  #departed = 0;
  #totalBytes = 0;
  #isShedding = false;
  #sweepPeriod: number | undefined;
  #sweep: Watch | undefined;
  #deadline: Deadline | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(settings: ServerSettings) {
    this.settings = settings;
  }

  get isClosing(): boolean {
    return this.#deadline !== undefined;
  }

  /** Whether its close has run out of time. */
  get isOverdue(): boolean {
    return this.#deadline?.hasPassed === true;
  }

  /** Bounds the sockets that hold no place yet, with a margin to tell one over the limit why it is refused. */
  get mostSockets(): number {
    return this.settings.limits.maxConnections * 2 + 100;
  }

  placeFor(socket: Place['socket'], peer: ConnectionRequest): Place {
    return new Place(this, socket, peer);
  }

  /** Visits what each place has watched, at intervals. One timer serves all, while there are any. */
  sweepEvery(period: number): void {
    this.#sweepPeriod = period;
  }

  add(place: Place): MessageError | undefined {
    const limit = this.settings.limits.maxConnections;
    if (this.#places.size + this.#departed >= limit)
      return expectedError('OVERLOADED', `The server has its limit of ${limit} connections`, {
        limit,
      });
    this.#places.set(place, 0);
    if (this.#sweepPeriod) this.#sweep ??= new Watch(this.#sweepPeriod, () => this.#visitAll());
    return undefined;
  }

  remove(place: Place, rest: Promise<unknown> | undefined): void {
    const weight = this.#places.get(place);
    if (weight === undefined) return;
    this.#places.delete(place);
    this.#totalBytes -= weight;
    if (rest) {
      this.#departed++;
      void rest.then(() => this.#departed--);
    }
    if (this.#places.size === 0) this.#onEmpty?.();
  }

  weigh(place: Place): void {
    this.#count(place);
    if (this.#totalBytes > this.settings.limits.maxTotalBytes && !this.#isShedding) this.#shed();
  }

  /** Tells every client that the server is closing, and resolves once they and their work have gone. */
  async drain(deadline: Deadline): Promise<void> {
    this.#deadline = deadline;
    const empty = new Promise<void>((resolve) => (this.#onEmpty = resolve));
    if (this.#places.size === 0) this.#onEmpty?.();
    for (const { occupant } of this.#list()) occupant?.goAway();
    if (!(await deadline.isMetBy(empty))) {
      for (const place of this.#list()) place.abandon();
      if (!(await finishesWithin(empty, GOODBYE_MILLISECONDS))) {
        for (const { socket } of this.#list()) socket.destroy();
        // What is left then is a listener of Connected or Disconnected that does not end.
        await finishesWithin(empty, 4 * GOODBYE_MILLISECONDS);
      }
    }
    this.#stopSweeping();
  }

  /** Whether one of these messages came from a client of this server. */
  serves(callers: Set<Delivery | undefined>): boolean {
    const sessions = new Set([...callers].map((each) => each?.session));
    return this.#list().some(({ occupant }) => occupant && sessions.has(occupant.session));
  }

  /** Resolves once no message that waits or runs is one of those that `matches` picks. */
  async rid(matches: (call: IncomingCall) => boolean): Promise<void> {
    const hasSome = ({ occupant }: Place): boolean => occupant?.work?.list().some(matches) === true;
    while (this.#list().some(hasSome))
      await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS).unref());
  }

  #list(): Place[] {
    return [...this.#places.keys()];
  }

  #count(place: Place): void {
    const before = this.#places.get(place);
    if (before === undefined) return;
    const weight = place.occupant?.heldBytes ?? 0;
    this.#totalBytes += weight - before;
    this.#places.set(place, weight);
  }

  /** The heaviest go first, so that the others are served. */
  #shed(): void {
    const limit = this.settings.limits.maxTotalBytes;
    this.#isShedding = true;
    // A socket does not say when it has sent a little, so the counts may be too high.
    for (const place of this.#list()) this.#count(place);
    const problem = `The server's clients hold more than its limit of ${limit} bytes, and this one the most`;
    for (const [place] of [...this.#places].sort(([, first], [, second]) => second - first)) {
      if (this.#totalBytes <= limit * AFTER_SHEDDING) break;
      place.occupant?.shed(expectedError('OVERLOADED', problem, { limit }));
      this.#count(place);
    }
    this.#isShedding = false;
  }

  #visitAll(): void {
    if (this.#places.size === 0) this.#stopSweeping();
    for (const { watched } of this.#list()) watched?.onSweep();
  }

  #stopSweeping(): void {
    this.#sweep?.stop();
    this.#sweep = undefined;
  }
}
