import type { CallOptions, Connection } from './connection';
import type { ResultOf, Target } from './definition';
import type { PayloadArguments } from './dispatcher';
import { show } from './id';
import type { MessageResponse } from './response';

type Excepted = Pick<Connection, 'id'> | string | undefined;

export interface NotifyOptions {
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

/** Who is in a room, and the verbs that take several rooms. Only Pigeonhole makes one, and it may grow. */
export interface Presence {
  /** Pushes a message once to each member of any of these rooms. */
  notify<T extends Target>(
    rooms: string | readonly string[],
    id: T,
    ...rest: PayloadArguments<T, [options?: NotifyOptions]>
  ): void;
  /** Resolves to each member's id, and the data that it joined with, if any. Nothing checks that against `Data`. */
  presence<Data = unknown>(room: string): Promise<{ id: string; data: Data | undefined }[]>;
  /** The members of `room` enter `other` too. */
  join(room: string, other: string): Promise<void>;
  /** The members of `room` leave `other`. */
  leave(room: string, other: string): Promise<void>;
}

/** A copy of the list, with each room once. */
export function checkRooms(rooms: unknown): string[] {
  return Array.isArray(rooms) ? [...new Set(rooms)].map(checkRoom) : [checkRoom(rooms)];
}

export function checkRoom(room: unknown): string {
  if (typeof room === 'string') return room;
  if (Array.isArray(room))
    throw new TypeError('A room is named by text. Only notify takes a list.');
  const remedy = typeof room === 'object' ? 'give its name first' : 'convert it with String()';
  throw new TypeError(`A room is named by text, not by ${show(room)}: ${remedy}.`);
}
