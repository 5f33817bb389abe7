import { Internal, MessageId, MessageType, Stored } from 'pigeonhole';
import type { Post } from '../messages';
import {
  AddToTimeline,
  Archive,
  NumberPost,
  ReadArchived,
  ReadNewest,
  type Shelf,
} from './messages';

/** Each message reads all of its key's state, so a timeline keeps only so many posts. */
const NEWEST = 100;

@MessageType({ scope: 'keyed', name: 'numbers', key: () => 'posts' })
@Internal
export class Numbers {
  @Stored last = 0;

  @MessageId(NumberPost)
  next(): number {
    return ++this.last;
  }
}

@MessageType({ scope: 'keyed', name: 'timeline', key: ({ name }: { name: string }) => name })
@Internal
export class Timeline {
  @Stored newest: Post[] = [];
  @Stored length = 0;

  @MessageId(AddToTimeline)
  add({ post }: { post: Post }): number {
    this.newest = [post, ...this.newest].slice(0, NEWEST);
    return ++this.length;
  }

  @MessageId(ReadNewest)
  read({ limit }: { limit: number }): { posts: Post[]; length: number } {
    return { posts: this.newest.slice(0, limit), length: this.length };
  }
}

/** Every post, for good. */
@MessageType({
  scope: 'keyed',
  name: 'post',
  key: ({ author, place }: Shelf) => `${author}/${place}`,
})
@Internal
export class ArchivedPost {
  @Stored post: Post | undefined;

  @MessageId(Archive)
  put({ post }: { post: Post }): void {
    this.post = post;
  }

  @MessageId(ReadArchived)
  get(): Post | undefined {
    return this.post;
  }
}
