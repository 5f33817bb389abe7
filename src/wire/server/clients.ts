import { finishesWithin } from '../../core/deadline';
import type { Backend } from '../../core/dispatch/backend';
import type { Delivery } from '../../core/dispatch/invocation/delivery';
import { expectedError } from '../../core/messages/message-error';
import { throttled, type Report } from '../../core/report';
import { CLOSING } from '../connection/connection';
import type { Endpoint } from '../connection/link';
import type { ProtocolOption } from '../protocol';
import { GOODBYE_MILLISECONDS } from '../transports/sockets';
import type { Authenticate } from './authenticate';
import type { Limits } from './options';
import type { ConnectionRequest } from './peer';
import { Place } from './place';

/** Past the budget, clients are dropped until this share of it is in use, so that it is not at once passed again. */
const AFTER_SHEDDING = 0.9;

const POLL_MILLISECONDS = 10;

export interface ServerSettings extends Pick<Endpoint, 'isOrdered' | 'describe' | 'publishable'> {
  limits: Limits;
  protocol: ProtocolOption<ConnectionRequest>;
  authenticate: Authenticate | undefined;
}

/** All the clients of one server: how many they are, how much they hold, and how they all leave. */
export class Clients implements Endpoint {
  readonly backend: Backend;
  readonly limits: Limits;
  readonly protocol: ServerSettings['protocol'];
  readonly authenticate: Authenticate | undefined;
  readonly isOrdered: boolean;
  readonly describe: Endpoint['describe'];
  readonly publishable: Endpoint['publishable'];
  readonly timeout = 30_000;
  readonly report: Report;
  readonly warn: Endpoint['warn'];
  isClosing = false;
  /** Each knows its index, so that leaving costs no search and no hashing. */
  readonly #places: Place[] = [];
  #totalBytes = 0;
  #isShedding = false;
  #sweep:
    | { period: number; visit: (place: Place) => void; timer?: NodeJS.Timeout | undefined }
    | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(backend: Backend, settings: ServerSettings) {
    this.backend = backend;
    this.limits = settings.limits;
    this.protocol = settings.protocol;
    this.authenticate = settings.authenticate;
    this.isOrdered = settings.isOrdered;
    this.describe = settings.describe;
    this.publishable = settings.publishable;
    this.report = backend.report;
    this.warn = throttled(backend.report);
  }

  get size(): number {
    return this.#places.length;
  }

  /** Bounds the sockets that hold no place yet, with a margin to tell one over the limit why it is refused. */
  get mostSockets(): number {
    return this.limits.maxConnections * 2 + 100;
  }

  placeFor(socket: Place['socket'], peer: ConnectionRequest): Place {
    return new Place(this, socket, peer);
  }

  /** Visits every place at intervals. The timer runs only while there are some. */
  every(period: number, visit: (place: Place) => void): void {
    this.#sweep = { period, visit };
  }

  add(place: Place): void {
    place.index = this.#places.push(place) - 1;
    const sweep = this.#sweep;
    if (!sweep || sweep.timer) return;
    sweep.timer = setInterval(() => {
      if (this.size === 0) this.#stopSweeping();
      for (const each of [...this.#places]) sweep.visit(each);
    }, sweep.period).unref();
  }

  remove(place: Place): void {
    if (place.index < 0) return;
    const last = this.#places.pop() as Place;
    if (last !== place) this.#places[(last.index = place.index)] = last;
    place.index = -1;
    this.#totalBytes -= place.weight;
    if (this.size === 0) this.#onEmpty?.();
  }

  weigh(place: Place): void {
    if (place.index >= 0) this.#count(place);
    if (this.#totalBytes > this.limits.maxTotalBytes && !this.#isShedding) this.#shed();
  }

  async close(timeout: number): Promise<void> {
    this.isClosing = true;
    const empty = new Promise<void>((resolve) =>
      this.size === 0 ? resolve() : (this.#onEmpty = resolve),
    );
    const reason = expectedError('UNAVAILABLE', CLOSING);
    for (const { connection } of [...this.#places]) connection?.ending.finish(reason);
    if (!(await finishesWithin(empty, timeout))) {
      for (const { connection } of [...this.#places]) connection?.responder.cancelAll();
      if (!(await finishesWithin(empty, GOODBYE_MILLISECONDS))) {
        for (const { socket } of [...this.#places]) socket.destroy();
        // What is left then is a listener of Disconnected that does not end.
        await finishesWithin(empty, 4 * GOODBYE_MILLISECONDS);
      }
    }
    this.#stopSweeping();
  }

  /** Whether one of these messages came from a client of this server. */
  serves(callers: Set<Delivery | undefined>): boolean {
    const connections = new Set([...callers].map((each) => each?.session));
    return this.#places.some(({ connection }) => connection && connections.has(connection.session));
  }

  /** Resolves once nothing runs but these messages. */
  async othersEnded(callers: Set<Delivery | undefined>): Promise<void> {
    const isBusy = ({ connection }: Place): boolean =>
      [...(connection?.responder.running ?? [])].some((call) => !callers.has(call));
    do await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
    while (this.#places.some(isBusy));
  }

  #count(place: Place): void {
    const { connection } = place;
    const weight = connection && !connection.isClosed ? connection.heldBytes : 0;
    this.#totalBytes += weight - place.weight;
    place.weight = weight;
  }

  /** The heaviest go first, so that the others are served. */
  #shed(): void {
    const limit = this.limits.maxTotalBytes;
    this.#isShedding = true;
    // A socket does not say when it has sent a little, so the counts may be too high.
    for (const place of this.#places) this.#count(place);
    const problem = `The server's clients hold more than its limit of ${limit} bytes, and this one the most`;
    for (const place of this.#places.toSorted((first, second) => second.weight - first.weight)) {
      if (this.#totalBytes <= limit * AFTER_SHEDDING) break;
      place.connection?.ending.cutOff(expectedError('OVERLOADED', problem, { limit }), 'total');
      if (place.index >= 0) this.#count(place);
    }
    this.#isShedding = false;
  }

  #stopSweeping(): void {
    clearInterval(this.#sweep?.timer);
    if (this.#sweep) this.#sweep.timer = undefined;
  }
}
