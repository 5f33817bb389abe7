import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { MessageError, MessageId, MessageType, Timeout, Use, type Context } from 'pigeonhole';
import { requireSignIn, userOf } from './blog/signed-in';
import { store, type Account } from './blog/store';
import { Follow, SignedIn, SignIn, type Credentials, type SignInResult } from './messages';

const TRIES = 3;
const MINUTE = 60_000;
const LOCK_MINUTES = 5;

const hash = promisify<string, Buffer, number, Buffer>(scrypt);

@MessageType
export class Accounts {
  @MessageId(100)
  ping(): string {
    return 'pong';
  }

  /** The first sign-in under a name opens its account. */
  @MessageId(SignIn)
  @Timeout(10_000)
  async signIn(
    { user, password }: Credentials,
    { session, dispatcher }: Context,
  ): Promise<SignInResult> {
    if (!session) throw new MessageError('NO_SESSION', 'Sign in over a connection');
    const salt = store.accounts.get(user)?.salt ?? randomBytes(16);
    const passwordHash = await hash(password, salt, 32);
    const isNew = !store.accounts.has(user);
    const account = store.accounts.get(user) ?? this.#open(user, salt, passwordHash);

    const minutes = Math.ceil((account.lockedUntil - Date.now()) / MINUTE);
    if (minutes > 0) return { kind: 'locked', minutes };
    if (!timingSafeEqual(passwordHash, account.passwordHash)) return this.#countFailure(account);
    account.failedTries = 0;
    const previous = session.user as string | undefined;
    session.user = user;
    await dispatcher.publish(SignedIn, { user, previous });
    return { kind: 'welcome', user, isNew };
  }

  @MessageId(Follow)
  @Use(requireSignIn)
  follow({ user }: { user: string }, context: Context): { followers: number } {
    const account = store.accounts.get(user);
    if (!account) throw new MessageError('NO_SUCH_USER', `Nobody is called ${user}`, { user });
    return { followers: account.followers.add(userOf(context) as string).size };
  }

  #open(user: string, salt: Buffer, passwordHash: Buffer): Account {
    const account: Account = {
      salt,
      passwordHash,
      failedTries: 0,
      lockedUntil: 0,
      followers: new Set(),
    };
    store.accounts.set(user, account);
    return account;
  }

  #countFailure(account: Account): SignInResult {
    const triesLeft = TRIES - ++account.failedTries;
    if (triesLeft > 0) return { kind: 'wrongPassword', triesLeft };
    account.failedTries = 0;
    account.lockedUntil = Date.now() + LOCK_MINUTES * MINUTE;
    return { kind: 'locked', minutes: LOCK_MINUTES };
  }
}
