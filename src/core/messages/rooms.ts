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

export function checkRoom(room: unknown): string {
  if (typeof room === 'string') return room;
  throw new TypeError(`A room is named by text, not by ${show(room)}: convert it with String().`);
}
