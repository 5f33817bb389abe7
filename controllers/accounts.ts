import { MessageError, MessageId, MessageType, Timeout, Use, type Context } from 'pigeonhole';
import { requireSignIn, userOf } from './blog/signed-in';
import { Follow, SignedIn, SignIn, type Credentials, type SignInResult } from './messages';
import { AddFollower, CheckPassword } from './records/messages';

@MessageType
export class Accounts {
  @MessageId(100)
  ping(): string {
    return 'pong';
  }

  /** The session changes here, once the account's own message has been saved. */
  @MessageId(SignIn)
  @Timeout(10_000)
  async signIn(
    credentials: Credentials,
    { session, dispatcher, signal }: Context,
  ): Promise<SignInResult> {
    if (!session) throw new MessageError('NO_SESSION', 'Sign in over a connection');
    const result = (await dispatcher.dispatch(CheckPassword, credentials, { signal })).unwrap();
    if (result.kind !== 'welcome') return result;
    const previous = session.user as string | undefined;
    session.user = result.user;
    await dispatcher.publish(SignedIn, { user: result.user, previous });
    return result;
  }

  @MessageId(Follow)
  @Use(requireSignIn)
  async follow({ user }: { user: string }, context: Context): Promise<{ followers: number }> {
    const follower = userOf(context) as string;
    const response = await context.dispatcher.dispatch(AddFollower, { user, follower });
    return { followers: response.unwrap() };
  }
}
