import type { CallOptions } from '../../core/messages/connection';
import { checkedId } from '../../core/messages/definition';
import { show } from '../../core/messages/id';
import { expectedError } from '../../core/messages/message-error';
import { checkRoom } from '../../core/messages/rooms';
import { checkCallOptions } from '../../core/options';
import type { Broadcast, Member } from '../../core/rooms/local-rooms';
import type { Frame } from '../framing/framing';
import type { WireConnection } from './connection';
import { encodeMessage, isSendersFault } from './encoding';

export const CALL_OPTIONS = ['meta', 'signal', 'timeout', 'trace'];

const NO_ROOMS: ReadonlySet<string> = new Set();

let machine: string | undefined;
let count = 0;

/** `randomUUID` is missing on a page that is not secure. */
function randomText(): string {
  return Array.from(crypto.getRandomValues(new Uint32Array(3)), (each) => each.toString(36)).join(
    '',
  );
}

/** A room's push as one protocol wrote it, and as each kind of link wrapped that. */
interface Encoded {
  /** Two servers may share a protocol, and yet differ in what size they allow. */
  limit: number;
  frame: Frame | undefined;
  wrapped: Map<object, Frame | undefined>;
}

/** What a handler knows as `context.connection`. */
export class ConnectionHandle implements Member {
  readonly id = `${(machine ??= randomText())}-${(++count).toString(36)}`;
  readonly #wire: WireConnection;
  #rooms: Set<string> | undefined;
  #roomBytes = 0;
  #hasLeft = false;

  constructor(wire: WireConnection) {
    this.#wire = wire;
  }

  get rooms(): ReadonlySet<string> {
    return this.#rooms ?? NO_ROOMS;
  }

  get heldBytes(): number {
    return this.#roomBytes;
  }

  notify(id: unknown, payload?: unknown): boolean {
    return this.#wire.notify(checkedId('notify', id), payload);
  }

  dispatch(id: unknown, payload?: unknown, options?: CallOptions): Promise<never> {
    checkCallOptions('dispatch', options, CALL_OPTIONS, this.#wire.endpoint.report);
    return this.#wire.caller.call(id, payload, options) as Promise<never>;
  }

  stream(id: unknown, payload?: unknown, options?: CallOptions): AsyncIterableIterator<never> {
    checkCallOptions('stream', options, ['meta', 'signal'], this.#wire.endpoint.report);
    return this.#wire.caller.stream(id, payload, options) as AsyncIterableIterator<never>;
  }

  join(room: string): void {
    const { endpoint, owner } = this.#wire;
    if (this.rooms.has(checkRoom(room)) || this.#hasLeft) return;
    const limit = endpoint.limits.maxRooms;
    if (this.rooms.size >= limit) {
      const problem = `The connection is in its limit of ${limit} rooms`;
      throw this.#wire.refused(expectedError('OVERLOADED', problem, { limit }), 'rooms');
    }
    (this.#rooms ??= new Set()).add(room);
    this.#roomBytes += room.length;
    endpoint.backend?.localRooms.join(room, this);
    owner.weigh();
  }

  leave(room: string): void {
    if (!this.#rooms?.delete(checkRoom(room))) return;
    this.#roomBytes -= room.length;
    this.#wire.endpoint.backend?.localRooms.leave(room, this);
  }

  close(reason = 'The other side closed the connection'): void {
    if (typeof reason !== 'string')
      throw new TypeError(`The reason is ${show(reason)}: give text.`);
    this.#wire.ending.putOut(expectedError('UNAVAILABLE', reason, { reconnect: false }));
  }

  /** For good: a later `join` does nothing. */
  leaveAll(): void {
    this.#hasLeft = true;
    for (const room of this.rooms) this.leave(room);
  }

  deliver(broadcast: Broadcast): void {
    const wire = this.#wire;
    if (!wire.takesPushes) return;
    const { link } = wire;
    const encoded = this.#encoded(broadcast);
    const frame = encoded.wrapped.get(link.wrapping) ?? this.#wrap(encoded, broadcast);
    if (frame !== undefined && wire.push(frame)) wire.onPushed(broadcast.id, broadcast.payload);
  }

  #encoded(broadcast: Broadcast): Encoded {
    const { protocol, endpoint } = this.#wire;
    const limit = endpoint.limits.maxMessageBytes;
    const made = broadcast.encoded.get(protocol) as Encoded[] | undefined;
    if (made) for (const each of made) if (each.limit === limit) return each;
    const encoded = { limit, frame: this.#encode(broadcast), wrapped: new Map() };
    broadcast.encoded.set(protocol, [...(made ?? []), encoded]);
    return encoded;
  }

  #encode(broadcast: Broadcast): Frame | undefined {
    const { id, payload } = broadcast;
    const encode = (): Frame => encodeMessage(this.#wire, { id, payload });
    // A member whose protocol has no `send` is no fault of the sender's, but must not go unnoticed.
    return this.#wire.protocol.send ? this.#guarded(encode, broadcast) : this.#wire.cannotPush();
  }

  #wrap({ frame, wrapped }: Encoded, broadcast: Broadcast): Frame | undefined {
    const { link } = this.#wire;
    if (frame === undefined || wrapped.has(link.wrapping)) return undefined;
    wrapped.set(
      link.wrapping,
      this.#guarded(() => link.wrap(frame), broadcast),
    );
    return wrapped.get(link.wrapping);
  }

  #guarded(encode: () => Frame, broadcast: Broadcast): Frame | undefined {
    try {
      return encode();
    } catch (error) {
      if (isSendersFault(error)) broadcast.problem ??= error;
      else this.#wire.endpoint.report(error);
      return undefined;
    }
  }
}
