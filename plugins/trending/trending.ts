import { MessageId, MessageListener, MessageType, Stored } from 'pigeonhole';
import { Posted, type Publication } from '../../controllers/messages';

const RECENT_POSTS = 200;
const TOP = 5;

/** Tells which tags the latest posts use most. The app knows nothing of it. */
@MessageType({ scope: 'keyed', name: 'trending', key: () => 'tags' })
export class Trending {
  @Stored recentTags: string[][] = [];

  @MessageListener(Posted)
  remember({ tags }: Publication): void {
    if (this.recentTags.push(tags) > RECENT_POSTS) this.recentTags.shift();
  }

  @MessageId('tags.trending')
  top(): { tag: string; posts: number }[] {
    const counts = new Map<string, number>();
    for (const tag of this.recentTags.flat()) counts.set(tag, (counts.get(tag) ?? 0) + 1);
    return Array.from(counts, ([tag, posts]) => ({ tag, posts }))
      .sort((first, second) => second.posts - first.posts)
      .slice(0, TOP);
  }
}
