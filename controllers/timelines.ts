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
import {
  ExportPosts,
  NewPost,
  Posted,
  PublicPost,
  ReadTimeline,
  type Post,
  type Publication,
} from './messages';
import { ReadArchived, ReadNewest } from './records/messages';

@MessageType
export class Timelines {
  @MessageId(ReadTimeline)
  async read({ of, limit }: { of?: string; limit: number }, context: Context): Promise<Post[]> {
    const user = userOf(context);
    if (!of && !user) throw new MessageError('SIGNED_OUT', 'Sign in first, or name a timeline');
    const name = of?.toLowerCase() ?? `home:${user}`;
    return (await context.dispatcher.dispatch(ReadNewest, { name, limit })).unwrap().posts;
  }

  @MessageId(ExportPosts)
  @Use(requireSignIn)
  async *export(_: unknown, context: Context): AsyncGenerator<Post> {
    const [author, { dispatcher }] = [userOf(context) as string, context];
    const { length } = (
      await dispatcher.dispatch(ReadNewest, { name: `@${author}`, limit: 0 })
    ).unwrap();
    for (let place = 1; place <= length; place++) {
      const post = (await dispatcher.dispatch(ReadArchived, { author, place })).unwrap();
      if (post) yield post;
    }
  }

  @MessageListener(Posted)
  @Internal
  pushToReaders({ post, readers }: Publication, { rooms }: Context): void {
    rooms.notify(readers.map(roomOf), NewPost, post);
    rooms.notify(EVERYONE, PublicPost, post);
  }
}
