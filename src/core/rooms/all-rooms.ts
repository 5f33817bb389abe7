import type { CallOptions } from '../messages/connection';
import { checkedId } from '../messages/definition';
import type { MessageResponse } from '../messages/response';
import {
  checkRoom,
  checkRooms,
  type NotifyOptions,
  type Presence,
  type Rooms,
} from '../messages/rooms';
import { checkCallOptions } from '../options';
import type { Report } from '../report';
import type { LocalRooms, Move, RoomHost } from './local-rooms';

export function exceptedIds(options: NotifyOptions | undefined): string[] {
  return [options?.except ?? []]
    .flat()
    .flatMap((each) => (typeof each === 'object' ? each.id : (each ?? [])));
}

/** `front.rooms`: each verb reaches the members on this machine and on the others. */
export function roomsOver(local: LocalRooms, report: Report): Rooms & Presence {
  const everywhere = async <T>(room: string, ask: (host: RoomHost) => Promise<T>): Promise<T[]> => {
    checkRoom(room);
    return Promise.all([local, ...(local.remote ? [local.remote] : [])].map(ask));
  };
  const notify = (
    named: string | readonly string[],
    target: unknown,
    payload: unknown,
    options?: NotifyOptions,
  ): void => {
    checkCallOptions('rooms.notify', options, ['except'], report);
    const id = checkedId('notify', target);
    const except = exceptedIds(options);
    const rooms = checkRooms(named);
    try {
      local.notify(rooms, id, payload, except);
    } finally {
      // What a protocol here cannot carry, one elsewhere may.
      local.remote?.notify(rooms, id, payload, except);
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
  const move = async (verb: Move, room: string, other: string): Promise<void> => {
    checkRoom(other);
    await everywhere(room, (host) => host.move(verb, room, other));
  };
  const presence = async (room: string): Promise<unknown[]> =>
    (await everywhere(room, (host) => host.presence(room))).flat();
  return {
    notify: notify as Presence['notify'],
    presence: presence as Presence['presence'],
    join: (room, other) => move('join', room, other),
    leave: (room, other) => move('leave', room, other),
    dispatch: dispatch as Rooms['dispatch'],
    members: async (room) => (await everywhere(room, (host) => host.members(room))).flat(),
    close: async (room, reason) =>
      void (await everywhere(room, (host) => host.close(room, reason))),
  };
}
