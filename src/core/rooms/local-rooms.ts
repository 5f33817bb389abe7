import type { CallOptions, Connection } from '../messages/connection';
import type { Id } from '../messages/id';
import type { MessageResponse } from '../messages/response';

/** One message for many members. */
export interface Broadcast {
  readonly id: Id;
  readonly payload: unknown;
  /** What each protocol and transport made of it, so that none does its work twice. */
  readonly encoded: Map<object, unknown>;
  /** Why some protocol could not carry it. */
  problem?: Error;
}

export interface Member extends Connection {
  /** Never throws. */
  deliver(broadcast: Broadcast): void;
}

/** The four verbs on the members in one place: on this machine, or on all the others. */
export interface RoomHost {
  notify(room: string, id: Id, payload: unknown, except: readonly string[]): void;
  dispatch(
    room: string,
    id: Id,
    payload: unknown,
    options: CallOptions,
  ): Promise<MessageResponse[]>;
  members(room: string): Promise<string[]>;
  close(room: string, reason: string | undefined): Promise<void>;
}

/** The other machines. It is told when a room gets its first member here, and loses its last. */
export interface RemoteRooms extends RoomHost {
  onOpened(room: string): void;
  onEmptied(room: string): void;
}

/** The rooms of this machine. */
export class LocalRooms implements RoomHost {
  remote: RemoteRooms | undefined;
  readonly #rooms = new Map<string, Set<Member>>();

  names(): string[] {
    return [...this.#rooms.keys()];
  }

  join(room: string, member: Member): void {
    const members = this.#rooms.get(room);
    if (members) return void members.add(member);
    this.#rooms.set(room, new Set([member]));
    this.remote?.onOpened(room);
  }

  leave(room: string, member: Member): void {
    const members = this.#rooms.get(room);
    if (!members?.delete(member) || members.size > 0) return;
    this.#rooms.delete(room);
    this.remote?.onEmptied(room);
  }

  /** Throws, once the others have it, if some member's protocol could not carry the message. */
  notify(room: string, id: Id, payload: unknown, except: readonly string[]): void {
    const broadcast: Broadcast = { id, payload, encoded: new Map() };
    const passedOver = except.length > 0 ? new Set(except) : undefined;
    for (const member of this.#rooms.get(room) ?? []) {
      if (!passedOver?.has(member.id)) member.deliver(broadcast);
    }
    if (broadcast.problem) throw broadcast.problem;
  }

  dispatch(
    room: string,
    id: Id,
    payload: unknown,
    options: CallOptions,
  ): Promise<MessageResponse[]> {
    return Promise.all(this.#of(room).map((member) => member.dispatch(id, payload, options)));
  }

  members(room: string): Promise<string[]> {
    return Promise.resolve(this.#of(room).map((member) => member.id));
  }

  close(room: string, reason: string | undefined): Promise<void> {
    for (const member of this.#of(room)) member.close(reason);
    return Promise.resolve();
  }

  #of(room: string): Member[] {
    return [...(this.#rooms.get(room) ?? [])];
  }
}
