import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { Internal, MessageError, MessageId, MessageType, Stored } from 'pigeonhole';
import type { Credentials, SignInResult } from '../messages';
import { AddFollower, CheckPassword, ListFollowers } from './messages';

const TRIES = 3;
const MINUTE = 60_000;
const LOCK_MINUTES = 5;

const hash = promisify<string, Buffer, number, Buffer>(scrypt);

@MessageType({ scope: 'keyed', name: 'account', key: ({ user }: { user: string }) => user })
@Internal
export class Account {
  @Stored salt = randomBytes(16);
  @Stored passwordHash: Buffer | undefined;
  @Stored failedTries = 0;
  @Stored lockedUntil = 0;
  @Stored followers = new Set<string>();

  /** The first sign-in under a name opens its account. A wrong password is a result, since a failure would not be counted. */
  @MessageId(CheckPassword)
  async check({ user, password }: Credentials): Promise<SignInResult> {
    const minutes = Math.ceil((this.lockedUntil - Date.now()) / MINUTE);
    if (minutes > 0) return { kind: 'locked', minutes };
    const [given, isNew] = [await hash(password, this.salt, 32), !this.passwordHash];
    if (!timingSafeEqual(given, (this.passwordHash ??= given))) return this.#countFailure();
    this.failedTries = 0;
    return { kind: 'welcome', user, isNew };
  }

  @MessageId(AddFollower)
  addFollower({ user, follower }: { user: string; follower: string }): number {
    if (this.passwordHash) return this.followers.add(follower).size;
    throw new MessageError('NO_SUCH_USER', `Nobody is called ${user}`, { user });
  }

  @MessageId(ListFollowers)
  listFollowers(): string[] | undefined {
    return this.passwordHash && [...this.followers];
  }

  #countFailure(): SignInResult {
    const triesLeft = TRIES - ++this.failedTries;
    if (triesLeft > 0) return { kind: 'wrongPassword', triesLeft };
    this.failedTries = 0;
    this.lockedUntil = Date.now() + LOCK_MINUTES * MINUTE;
    return { kind: 'locked', minutes: LOCK_MINUTES };
  }
}
