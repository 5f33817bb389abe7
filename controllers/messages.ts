import { defineMessage, defineStream } from 'pigeonhole';
import { z } from 'zod';

// What callers import. It pulls in no handler, so the web page uses it too.

const userName = z.string().regex(/^[a-z]\w{0,19}$/, 'Use up to 20 letters, digits or _, from a-z');

const credentials = z.object({ user: userName, password: z.string().min(8).max(200) });
export type Credentials = z.infer<typeof credentials>;

const signInResult = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('welcome'), user: z.string(), isNew: z.boolean() }),
  z.object({ kind: z.literal('wrongPassword'), triesLeft: z.number() }),
  z.object({ kind: z.literal('locked'), minutes: z.number() }),
]);
export type SignInResult = z.infer<typeof signInResult>;

const post = z.object({ number: z.number(), author: z.string(), html: z.string() });
export type Post = z.infer<typeof post>;

export const SignIn = defineMessage(101, { input: credentials, output: signInResult });

export const Follow = defineMessage(102, { input: z.object({ user: userName }) });

export const CreatePost = defineMessage('posts.create', {
  input: z.object({ text: z.string().trim().min(1) }),
  output: post,
});

/** `of` is `@user` or `#tag`. Without it, the timeline is the signed-in user's own. */
export const ReadTimeline = defineMessage('timeline.read', {
  input: z.object({
    of: z
      .string()
      .regex(/^[@#]\w+$/, 'Give @user or #tag')
      .optional(),
    limit: z.int().min(1).max(100).default(20),
  }),
  output: z.array(post),
});

/** All that the signed-in user has written, which may be more than one answer could hold. */
export const ExportPosts = defineStream('posts.export', { item: post });

export const ListOnline = defineMessage<void, string[]>('online.list');

/** An event. `previous` is who the connection was until then. */
export const SignedIn = defineMessage<{ user: string; previous?: string }>('accounts.signedIn');

export interface Publication {
  post: Post;
  tags: string[];
  /** The users whose own timelines got the post. */
  readers: string[];
}

/** An event, published once a post is on every timeline that it belongs on. */
export const Posted = defineMessage<Publication>('posts.created');

/** Pushed to a connected user whose timeline got a post. */
export const NewPost = defineMessage<Post>('timeline.new');

/** Pushed to everyone online, for each post. */
export const PublicPost = defineMessage<Post>('everyone.new');

/** Pushed to everyone online when a user comes or goes. */
export const OnlineChanged = defineMessage<{ user: string; isOnline: boolean }>('online.changed');
