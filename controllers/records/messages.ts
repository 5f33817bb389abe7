import { defineMessage } from 'pigeonhole';
import type { Credentials, Post, SignInResult } from '../messages';

// What the blog asks of its keyed controllers. No client can send these.

export const CheckPassword = defineMessage<Credentials, SignInResult>('account.check');

/** Gives the number of followers. */
export const AddFollower = defineMessage<{ user: string; follower: string }, number>(
  'account.follow',
);

/** Gives nothing if there is no such account. */
export const ListFollowers = defineMessage<{ user: string }, string[] | undefined>(
  'account.followers',
);

export const NumberPost = defineMessage<void, number>('numbers.next');

/** A timeline is named `@user` for an author's posts, `#tag`, or `home:user`. It gives its new length. */
export const AddToTimeline = defineMessage<{ name: string; post: Post }, number>('timeline.add');

export const ReadNewest = defineMessage<
  { name: string; limit: number },
  { posts: Post[]; length: number }
>('timeline.newest');

/** An author's first post is at place 1. */
export interface Shelf {
  author: string;
  place: number;
}

export const Archive = defineMessage<Shelf & { post: Post }, void>('archive.put');

export const ReadArchived = defineMessage<Shelf, Post | undefined>('archive.get');
