import { Disconnected, Internal, MessageId, MessageListener, MessageType, Use } from 'pigeonhole';
import type { Context, PayloadOf } from 'pigeonhole';
import { EVERYONE, roomOf } from './blog/rooms';
import { requireSignIn, userOf } from './blog/signed-in';
import { ListOnline, OnlineChanged, SignedIn } from './messages';

/** Who is online. The rooms are its only record, so it holds across servers that share them. */
@MessageType
export class Presence {
  @MessageListener(SignedIn)
  @Internal
  async arrive({ user, previous }: PayloadOf<typeof SignedIn>, context: Context): Promise<void> {
    if (previous !== undefined) await this.#leave(previous, context);
    context.connection?.join(EVERYONE, { user });
    context.connection?.join(roomOf(user));
    context.rooms.notify(EVERYONE, OnlineChanged, { user, isOnline: true });
  }

  @MessageListener(Disconnected)
  async depart(_: unknown, context: Context): Promise<void> {
    const user = userOf(context);
    if (user !== undefined) await this.#leave(user, context);
  }

  @MessageId(ListOnline)
  @Use(requireSignIn)
  async list(_: unknown, { rooms }: Context): Promise<string[]> {
    const members = await rooms.presence<{ user: string }>(EVERYONE);
    return [...new Set(members.flatMap(({ data }) => data?.user ?? []))].sort();
  }

  async #leave(user: string, { connection, rooms }: Context): Promise<void> {
    connection?.leave(roomOf(user));
    if ((await rooms.members(roomOf(user))).length === 0)
      rooms.notify(EVERYONE, OnlineChanged, { user, isOnline: false });
  }
}
