import type { CallOptions } from '../../core/messages/connection';
import { checkedId } from '../../core/messages/definition';
import { show, type Id } from '../../core/messages/id';
import { expectedError, type MessageError } from '../../core/messages/message-error';
import { checkRoom } from '../../core/messages/rooms';
import { checkCallOptions } from '../../core/options';
import type { Broadcast, Member } from '../../core/rooms/local-rooms';
import { CALL_OPTIONS } from '../calls/caller';
import type { Endpoint } from '../calls/endpoint';
import { frameOfBroadcast } from './broadcast';
import { Holdback } from './holdback';
import type { Sender } from './sender';
import type { Writer } from './writer';

const NO_ROOMS: ReadonlySet<string> = new Set();

let machine: string | undefined;
let count = 0;

/** `randomUUID` is missing on a page that is not secure. */
function randomText(): string {
  return Array.from(crypto.getRandomValues(new Uint32Array(3)), (each) => each.toString(36)).join(
    '',
  );
}

export interface HandleOwner {
  readonly takesPushes: boolean;
  /** Whether the client has gone on to a newer connection. */
  readonly hasMoved: boolean;
  putOut(reason: MessageError): void;
  onBurden(): void;
}

/** What a handler knows as `context.connection`. */
export class ConnectionHandle implements Member {
  readonly id = `${(machine ??= randomText())}-${(++count).toString(36)}`;
  readonly #sender: Sender;
  readonly #writer: Writer;
  readonly #owner: HandleOwner;
  #rooms: Set<string> | undefined;
  #roomBytes = 0;
  #hasLeft = false;

  constructor(sender: Sender, owner: HandleOwner) {
    this.#sender = sender;
    this.#writer = sender.line;
    this.#owner = owner;
  }

  get rooms(): ReadonlySet<string> {
    return this.#rooms ?? NO_ROOMS;
  }

  get heldBytes(): number {
    return this.#roomBytes;
  }

  get #endpoint(): Endpoint {
    return this.#writer.codec.endpoint;
  }

  notify(target: unknown, payload?: unknown): boolean {
    const id = checkedId('notify', target);
    const isSent = this.#owner.takesPushes && this.#sender.notify(id, payload);
    if (isSent) this.#onPushed(id, payload);
    return isSent;
  }

  dispatch(id: unknown, payload?: unknown, options?: CallOptions): Promise<never> {
    checkCallOptions('dispatch', options, CALL_OPTIONS, this.#endpoint.report);
    return this.#sender.call(id, payload, options) as Promise<never>;
  }

  stream(id: unknown, payload?: unknown, options?: CallOptions): AsyncIterableIterator<never> {
    checkCallOptions('stream', options, ['meta', 'signal'], this.#endpoint.report);
    return this.#sender.stream(id, payload, options) as AsyncIterableIterator<never>;
  }

  join(room: string, data?: unknown): void {
    const isNew = !this.rooms.has(checkRoom(room));
    const { limits, backend } = this.#endpoint;
    if (this.#hasLeft || !backend) return;
    if (isNew && this.rooms.size >= limits.maxRooms) {
      const limit = limits.maxRooms;
      const problem = `The connection is in its limit of ${limit} rooms`;
      throw this.#writer.codec.refused(expectedError('OVERLOADED', problem, { limit }), 'rooms');
    }
    const growth = backend.localRooms.join(room, this, data);
    this.#roomBytes += growth + (isNew ? room.length : 0);
    (this.#rooms ??= new Set()).add(room);
    const opening = backend.localRooms.remote?.opening(room);
    if (opening)
      this.#writer
        .holdbackOr((outflow) => new Holdback(outflow, limits.maxUnsentBytes / 2))
        .until(opening);
    this.#owner.onBurden();
  }

  leave(room: string): void {
    if (!this.#rooms?.delete(checkRoom(room))) return;
    this.#roomBytes -= room.length + (this.#endpoint.backend?.localRooms.leave(room, this) ?? 0);
  }

  close(reason = 'The other side closed the connection'): void {
    if (typeof reason !== 'string')
      throw new TypeError(`The reason is ${show(reason)}: give text.`);
    this.#owner.putOut(expectedError('UNAVAILABLE', reason, { reconnect: false }));
  }

  /** For good: a later `join` does nothing. */
  leaveAll(): void {
    this.#hasLeft = true;
    for (const room of this.rooms) this.leave(room);
  }

  deliver(broadcast: Broadcast): void {
    if (!this.#owner.takesPushes) return;
    // Where machines share their rooms, the client's new connection would get the same push.
    if (this.#endpoint.backend?.localRooms.remote && this.#owner.hasMoved) return;
    const frame = frameOfBroadcast(broadcast, this.#writer);
    if (frame !== undefined && this.#writer.push(frame))
      this.#onPushed(broadcast.id, broadcast.payload);
  }

  #onPushed(id: Id, payload: unknown): void {
    for (const observer of this.#endpoint.backend?.observers ?? [])
      observer.onPush?.(this, id, payload);
  }
}
