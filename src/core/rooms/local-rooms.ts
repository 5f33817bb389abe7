import { copyOf } from '../copy';
import type { CallOptions, Connection } from '../messages/connection';
import type { Id } from '../messages/id';
import type { MessageResponse } from '../messages/response';
import { keptData, type MemberData } from './member-data';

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

export interface Present {
  id: string;
  data: unknown;
}

export type Move = 'join' | 'leave';

/** The verbs on the members in one place: on this machine, or on all the others. */
export interface RoomHost {
  notify(rooms: readonly string[], id: Id, payload: unknown, except: readonly string[]): void;
  dispatch(
    room: string,
    id: Id,
    payload: unknown,
    options: CallOptions,
  ): Promise<MessageResponse[]>;
  members(room: string): Promise<string[]>;
  presence(room: string): Promise<Present[]>;
  /** The members of `room` join or leave `other`. If one cannot, it rejects once the others have. */
  move(verb: Move, room: string, other: string): Promise<void>;
  close(room: string, reason: string | undefined): Promise<void>;
}

/** The other machines. It is told when a room gets its first member here, and loses its last. */
export interface RemoteRooms extends RoomHost {
  onOpened(room: string): void;
  onEmptied(room: string): void;
  /** Resolves, within a second, once their pushes to this room come here. `undefined` if they do already. */
  opening(room: string): Promise<void> | undefined;
}

/** The rooms of this machine. */
export class LocalRooms implements RoomHost {
  remote: RemoteRooms | undefined;
  readonly #rooms = new Map<string, Map<Member, MemberData | undefined>>();

  names(): string[] {
    return [...this.#rooms.keys()];
  }

  /** Returns by how much the member's data has grown. Throws, and changes nothing, for data that will not do. */
  join(room: string, member: Member, given?: unknown): number {
    const members = this.#rooms.get(room);
    const before = members?.get(member);
    const data = keptData(given) ?? before;
    if (members) members.set(member, data);
    else {
      this.#rooms.set(room, new Map([[member, data]]));
      this.remote?.onOpened(room);
    }
    return (data?.size ?? 0) - (before?.size ?? 0);
  }

  /** Returns the size of the member's data. */
  leave(room: string, member: Member): number {
    const members = this.#rooms.get(room);
    const size = members?.get(member)?.size ?? 0;
    if (members?.delete(member) && members.size === 0) {
      this.#rooms.delete(room);
      this.remote?.onEmptied(room);
    }
    return size;
  }

  /** Throws, once the others have it, if some member's protocol could not carry the message. */
  notify(rooms: readonly string[], id: Id, payload: unknown, except: readonly string[]): void {
    const broadcast: Broadcast = { id, payload, encoded: new Map() };
    const excepted = except.length > 0 ? new Set(except) : undefined;
    const reached = rooms.length > 1 ? new Set<Member>() : undefined;
    for (const room of rooms) this.deliver(room, broadcast, excepted, reached);
    if (broadcast.problem) throw broadcast.problem;
  }

  /** For a push to several rooms, `reached` has and gains the members that have had it. */
  deliver(
    room: string,
    broadcast: Broadcast,
    excepted: ReadonlySet<string> | undefined,
    reached: WeakSet<Member> | undefined,
  ): void {
    for (const member of this.#rooms.get(room)?.keys() ?? []) {
      if (excepted?.has(member.id) || reached?.has(member)) continue;
      reached?.add(member);
      member.deliver(broadcast);
    }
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

  presence(room: string): Promise<Present[]> {
    const members = [...(this.#rooms.get(room) ?? [])];
    return Promise.resolve(members.map(([{ id }, data]) => ({ id, data: copyOf(data?.value) })));
  }

  async move(verb: Move, room: string, other: string): Promise<void> {
    const refusals: unknown[] = [];
    for (const member of this.#of(room)) {
      try {
        member[verb](other);
      } catch (error) {
        refusals.push(error);
      }
    }
    if (refusals.length > 0) throw refusals[0];
    await this.remote?.opening(other);
  }

  close(room: string, reason: string | undefined): Promise<void> {
    for (const member of this.#of(room)) member.close(reason);
    return Promise.resolve();
  }

  #of(room: string): Member[] {
    return [...(this.#rooms.get(room)?.keys() ?? [])];
  }
}
