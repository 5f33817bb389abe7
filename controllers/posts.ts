import { Before, MessageId, MessageType, Use, Validate, type Context } from 'pigeonhole';
import { posting } from './blog/posting';
import { requireSignIn, userOf } from './blog/signed-in';
import { CreatePost, Posted, type Post } from './messages';

interface Written {
  text: string;
}

function noShouting({ text }: Written): string | undefined {
  return /[A-Z]{3}/.test(text) && text.length > 10 && !/[a-z]/.test(text)
    ? 'No need to shout'
    : undefined;
}

function tidySpaces(context: Context<Written>): void {
  context.payload.text = context.payload.text.replace(/\s+/g, ' ');
}

@MessageType({ scope: 'request' })
@Use(requireSignIn)
export class Posts {
  @MessageId(CreatePost)
  @Validate(noShouting)
  @Before(tidySpaces)
  async create({ text }: Written, context: Context): Promise<Post> {
    // The run is given no signal: a post that has begun goes on to every timeline, though its author leaves.
    const state = { records: context.dispatcher };
    const publication = await posting.run({ author: userOf(context) as string, text }, { state });
    await context.dispatcher.publish(Posted, publication);
    return publication.post;
  }
}
