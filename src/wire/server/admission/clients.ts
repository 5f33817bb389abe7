import { finishesWithin, type Deadline } from '../../../core/deadline';
import type { Delivery } from '../../../core/dispatch/invocation/delivery';
import { expectedError, type MessageError } from '../../../core/messages/message-error';
import type { IncomingCall } from '../../calls/incoming-call';
import { GOODBYE_MILLISECONDS } from '../../transports/sockets';
import { Watch } from '../../transports/watch';
import type { ConnectionRequest } from './peer';
import { Place, type Premises, type Seat } from './place';
import type { ServerSettings } from './settings';
import { Stays } from './stays';

/** Past the budget, clients are dropped until this share of it is in use, so that it is not at once passed again. */
const AFTER_SHEDDING = 0.9;

const POLL_MILLISECONDS = 10;

/** All the clients of one server: how many they are, how much they hold, and how they all leave. */
export class Clients implements Premises {
  readonly settings: ServerSettings;
  /** Present if the server offers to resume. */
  readonly stays: Stays | undefined;
  /** Each knows its index, so that leaving costs no search and no hashing. */
  readonly #seats: Seat[] = [];
  /** How many have left, while handlers of theirs run on. */
  #departed = 0;
  #spares = 0;
  #totalBytes = 0;
  #isShedding = false;
  #sweepPeriod: number | undefined;
  #sweep: Watch | undefined;
  #deadline: Deadline | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(settings: ServerSettings) {
    this.settings = settings;
    this.stays = settings.resume ? new Stays(settings) : undefined;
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

  /** Clients that are away may fill the server, and must still be able to come back. */
  add(place: Place, mayBeBack: boolean): Seat | MessageError {
    const full = this.#fullError();
    if (full && !(mayBeBack && this.#seats.length < this.mostSockets)) return full;
    const seat = { place, index: this.#seats.length, weight: 0, isSpare: full !== undefined };
    if (full) this.#spares++;
    this.#seats.push(seat);
    if (this.#sweepPeriod) this.#sweep ??= new Watch(this.#sweepPeriod, () => this.#visitAll());
    return seat;
  }

  claim(seat: Seat): MessageError | undefined {
    if (!seat.isSpare) return undefined;
    const full = this.#fullError();
    if (!full) this.#spares--;
    seat.isSpare = full !== undefined;
    return full;
  }

  remove(seat: Seat, rest: Promise<unknown> | undefined): void {
    const last = this.#seats.pop() as Seat;
    if (last !== seat) this.#seats[(last.index = seat.index)] = last;
    this.#totalBytes -= seat.weight;
    if (seat.isSpare) this.#spares--;
    if (rest) {
      this.#departed++;
      void rest.then(() => this.#departed--);
    }
    if (this.#seats.length === 0) this.#onEmpty?.();
  }

  weigh(seat: Seat): void {
    this.#count(seat);
    if (this.#totalBytes > this.settings.limits.maxTotalBytes && !this.#isShedding) this.#shed();
  }

  /** Tells every client that the server is closing, and resolves once they and their work have gone. */
  async drain(deadline: Deadline): Promise<void> {
    this.#deadline = deadline;
    const empty = new Promise<void>((resolve) => (this.#onEmpty = resolve));
    if (this.#seats.length === 0) this.#onEmpty?.();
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

  #fullError(): MessageError | undefined {
    const limit = this.settings.limits.maxConnections;
    if (this.#seats.length - this.#spares + this.#departed < limit) return undefined;
    const problem = `The server has its limit of ${limit} connections`;
    return expectedError('OVERLOADED', problem, { limit });
  }

  #list(): Place[] {
    return this.#seats.map(({ place }) => place);
  }

  #count(seat: Seat): void {
    if (this.#seats[seat.index] !== seat) return;
    const weight = seat.place.occupant?.heldBytes ?? 0;
    this.#totalBytes += weight - seat.weight;
    seat.weight = weight;
  }

  /** The heaviest go first, so that the others are served. */
  #shed(): void {
    const limit = this.settings.limits.maxTotalBytes;
    this.#isShedding = true;
    // A socket does not say when it has sent a little, so the counts may be too high.
    for (const seat of this.#seats) this.#count(seat);
    const problem = `The server's clients hold more than its limit of ${limit} bytes, and this one the most`;
    for (const seat of this.#seats.toSorted((first, second) => second.weight - first.weight)) {
      if (this.#totalBytes <= limit * AFTER_SHEDDING) break;
      seat.place.occupant?.shed(expectedError('OVERLOADED', problem, { limit }));
      this.#count(seat);
    }
    this.#isShedding = false;
  }

  #visitAll(): void {
    if (this.#seats.length === 0) this.#stopSweeping();
    for (const { watched } of this.#list()) watched?.onSweep();
  }

  #stopSweeping(): void {
    this.#sweep?.stop();
    this.#sweep = undefined;
  }
}
