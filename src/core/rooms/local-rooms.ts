import type { CallOptions, Connection } from '../messages/connection';
import { idOf, type ResultOf, type Target } from '../messages/definition';
import type { PayloadArguments } from '../messages/dispatcher';
import { isId, show, type Id } from '../messages/id';
import type { MessageResponse } from '../messages/response';
import { checkCallOptions } from '../options';
import type { Report } from '../report';

type Excepted = Pick<Connection, 'id'> | string | undefined;

interface NotifyOptions {
  /** Connections, or their ids, that the push passes over. */
  except?: Excepted | readonly Excepted[];
}

/** Groups of connections. A room is any text, and exists while it has members. */
export interface Rooms {
  /** Pushes a message to each member. */
  notify<T extends Target>(
    room: string,
    id: T,
    ...rest: PayloadArguments<T, [options?: NotifyOptions]>
  ): void;
  /** Calls each member, and resolves to their responses. */
  dispatch<T extends Target>(
    room: string,
    id: T,
    ...rest: PayloadArguments<T, [options?: CallOptions]>
  ): Promise<MessageResponse<ResultOf<T>>[]>;
  /** Resolves to the ids of the members. */
  members(room: string): Promise<string[]>;
  /** Ends the connection of each member. */
  close(room: string, reason?: string): Promise<void>;
}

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

export function checkRoom(room: unknown): string {
  if (typeof room === 'string') return room;
  throw new TypeError(`A room is named by text, not by ${show(room)}: convert it with String().`);
}

export function checkedId(verb: string, target: unknown): Id {
  const id = idOf(target);
  if (isId(id)) return id;
  throw new TypeError(`${verb} got the id ${show(id)}: give a valid one.`);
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

export function roomsOver(local: LocalRooms, report: Report): Rooms {
  const everywhere = async <T>(room: string, ask: (host: RoomHost) => Promise<T>): Promise<T[]> => {
    checkRoom(room);
    return Promise.all([local, ...(local.remote ? [local.remote] : [])].map(ask));
  };
  const notify = (
    room: string,
    target: unknown,
    payload: unknown,
    options?: NotifyOptions,
  ): void => {
    checkCallOptions('rooms.notify', options, ['except'], report);
    const id = checkedId('notify', target);
    const except = [options?.except ?? []]
      .flat()
      .flatMap((each) => (typeof each === 'object' ? each.id : (each ?? [])));
    checkRoom(room);
    try {
      local.notify(room, id, payload, except);
    } finally {
      // What a protocol here cannot carry, one elsewhere may.
      local.remote?.notify(room, id, payload, except);
    }
  };
  const dispatch = async (
    room: string,
    target: unknown,
    payload: unknown,
    options: CallOptions = {},
  ): Promise<MessageResponse[]> => {
    const id = checkedId('dispatch', target);
    return (await everywhere(room, (host) => host.dispatch(room, id, payload, options))).flat();
  };
  return {
    notify: notify as Rooms['notify'],
    dispatch: dispatch as Rooms['dispatch'],
    members: async (room) => (await everywhere(room, (host) => host.members(room))).flat(),
    close: async (room, reason) =>
      void (await everywhere(room, (host) => host.close(room, reason))),
  };
}
