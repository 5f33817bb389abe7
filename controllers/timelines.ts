import { Readable } from 'node:stream';
import {
  Internal,
  MessageError,
  MessageId,
  MessageListener,
  MessageType,
  Use,
  type Context,
} from 'pigeonhole';
import { EVERYONE, roomOf } from './blog/rooms';
import { requireSignIn, userOf } from './blog/signed-in';
import { store } from './blog/store';
import {
  ExportPosts,
  NewPost,
  Posted,
  PublicPost,
  ReadTimeline,
  type Post,
  type Publication,
} from './messages';

@MessageType
export class Timelines {
  @MessageId(ReadTimeline)
  read({ of, limit }: { of?: string; limit: number }, context: Context): Post[] {
    if (of !== undefined) return store.newest(of.toLowerCase(), limit);
    const user = userOf(context);
    if (!user) throw new MessageError('SIGNED_OUT', 'Sign in first, or name a timeline');
    return store.newest(`home:${user}`, limit);
  }

  @MessageId(ExportPosts)
  @Use(requireSignIn)
  export(_: unknown, context: Context): AsyncIterable<Post> {
    return Readable.from(store.oldestFirst(`@${userOf(context)}`));
  }

  @MessageListener(Posted)
  @Internal
  pushToReaders({ post, readers }: Publication, { rooms }: Context): void {
    for (const reader of readers) rooms.notify(roomOf(reader), NewPost, post);
    rooms.notify(EVERYONE, PublicPost, post);
  }
}
