import { Disconnected, Internal, MessageId, MessageListener, MessageType, Use } from 'pigeonhole';
import type { Context, PayloadOf, Rooms } from 'pigeonhole';
import { EVERYONE, roomOf } from './blog/rooms';
import { requireSignIn, userOf } from './blog/signed-in';
import { ListOnline, OnlineChanged, SignedIn, WhoAreYou } from './messages';

async function isOnline(user: string, rooms: Rooms): Promise<boolean> {
  return (await rooms.members(roomOf(user))).length > 0;
}

/** Who is online. The rooms are its only record, so it holds across servers that share them. */
@MessageType
export class Presence {
  @MessageListener(SignedIn)
  @Internal
  async arrive({ user, previous }: PayloadOf<typeof SignedIn>, context: Context): Promise<void> {
    if (previous !== undefined) await this.#leave(previous, context);
    context.connection?.join(EVERYONE);
    context.connection?.join(roomOf(user));
    context.rooms.notify(EVERYONE, OnlineChanged, { user, isOnline: true });
  }

  @MessageListener(Disconnected)
  async depart(_: unknown, context: Context): Promise<void> {
    const user = userOf(context);
    if (user !== undefined) await this.#leave(user, context);
  }

  /** A roll call. A page could give any name, so each is checked against that user's room. */
  @MessageId(ListOnline)
  @Use(requireSignIn)
  async list(_: unknown, { rooms }: Context): Promise<string[]> {
    const answers = await rooms.dispatch(EVERYONE, WhoAreYou, undefined, { timeout: 2000 });
    const names = new Set(answers.map((answer) => answer.ok && answer.value));
    const online: string[] = [];
    for (const name of names) {
      if (typeof name === 'string' && (await isOnline(name, rooms))) online.push(name);
    }
    return online.sort();
  }

  async #leave(user: string, { connection, rooms }: Context): Promise<void> {
    connection?.leave(roomOf(user));
    if (!(await isOnline(user, rooms)))
      rooms.notify(EVERYONE, OnlineChanged, { user, isOnline: false });
  }
}
