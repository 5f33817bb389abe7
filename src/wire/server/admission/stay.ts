import { randomBytes } from 'node:crypto';
import { show } from '../../../core/messages/id';
import { expectedError, type MessageError } from '../../../core/messages/message-error';
import type { Codec } from '../../calls/codec';
import type { Owner } from '../../connection/connection';
import type { Link } from '../../connection/link';
import type { Bytes } from '../../framing/framing';
import type { Offer, Return } from '../../resume-words';
import { KeptLimit } from '../../resume/kept-limit';
import { LifeSigns } from '../../resume/life-signs';
import { ResumableLink, type Keeper } from '../../resume/resumable-link';
import type { Place, Watched } from './place';
import type { ServerSettings } from './settings';
import { SignIn } from './sign-in';

const TOKEN_BYTES = 24;

/** A socket that has been let in. */
export interface Arrival {
  readonly place: Place;
  readonly socket: Link & { readonly hasInputEnded?: boolean; readonly hasEndedWhole?: boolean };
  readonly watched?: Watched | undefined;
}

/** One connection of a server that offers to resume: its tokens, and the place that it has just now. */
export class Stay implements Keeper, Owner {
  readonly link: ResumableLink;
  readonly limit: KeptLimit;
  readonly signs: LifeSigns;
  readonly #codec: Codec;
  readonly #timeout: number;
  /** Those of the whole server. */
  readonly #byToken: Map<string, Stay>;
  readonly #signIn: SignIn;
  #place: Place;
  #token: string | undefined;
  /** The one that the client came back with. It holds until the client has shown that it has the next. */
  #earlierToken: string | undefined;
  #expiry: NodeJS.Timeout | undefined;
  /** Once an offer has been made, or the connection has begun to end. */
  #isDecided = false;
  /** The first socket, until its client has shown that it has the offer. */
  #unconfirmed: Arrival['socket'] | undefined;

  constructor(
    { place, socket }: Arrival,
    { resume, limits }: ServerSettings,
    byToken: Map<string, Stay>,
  ) {
    this.#codec = place.codec as Codec;
    this.#timeout = resume as number;
    this.limit = new KeptLimit(limits);
    this.#byToken = byToken;
    this.#signIn = new SignIn(place.fields);
    this.#place = place;
    this.#unconfirmed = socket;
    this.link = new ResumableLink(socket, this.#codec, this);
    this.signs = new LifeSigns(this.link);
  }

  offer(): void {
    if (this.#isDecided) return;
    this.#isDecided = true;
    this.link.keep();
    this.link.say(this.#offerOf(this.#newToken()));
  }

  /** Returns false, and changes nothing, if this client may not have the connection. */
  resume({ place, socket, watched }: Arrival, { token, received }: Return): boolean {
    const isSameFormat = place.codec?.protocol.contentType === this.#codec.protocol.contentType;
    if (!isSameFormat || !this.link.continues(received) || !this.#isSameUser(place)) return false;
    clearTimeout(this.#expiry);
    this.#unconfirmed = undefined;
    if (token === this.#token) {
      this.#spendEarlierToken();
      this.#earlierToken = token;
      this.#newToken();
    }
    place.takeOver(this.#place, watched);
    this.#place = place;
    this.link.attach(socket, received, this.#offerOf(this.#token as string, this.link.received));
    return true;
  }

  // What its link tells.

  onFirstFrame(frame: Bytes): void {
    if (!this.#isDecided && this.#codec.protocol.resumeWords?.readFirst(frame) === 'asks')
      this.offer();
  }

  onAck(): void {
    this.#unconfirmed = undefined;
    this.#spendEarlierToken();
  }

  /** A TCP client that notifies and closes at once has hung up before it could know what to say. */
  isUnwanted(written: number): boolean {
    return this.#unconfirmed?.hasEndedWhole === true && written === 0 && !this.link.owesAnswers;
  }

  onAway({ message }: MessageError): void {
    const problem = `${message}, and the client was not back within ${this.#timeout} ms`;
    this.#expiry = setTimeout(
      () => this.link.stopKeeping(expectedError('TIMEOUT', problem)),
      this.#timeout,
    ).unref();
  }

  onKeepingEnd(): void {
    this.#isDecided = true;
    clearTimeout(this.#expiry);
    this.#spendEarlierToken();
    if (this.#token !== undefined) this.#byToken.delete(this.#token);
  }

  // What its connection tells.

  weigh(): void {
    this.#place.weigh();
  }

  onEnded(rest: Promise<unknown> | undefined): void {
    this.#place.onEnded(rest);
  }

  #isSameUser({ fields }: Place): boolean {
    const name = this.#signIn.differenceFrom(fields);
    if (name === undefined) return true;
    const remedy = 'If it is the same user, return plain data that stays the same';
    this.#codec.endpoint.warn(
      'resume',
      () =>
        `A client was not resumed, since authenticate gave another ${show(String(name))}. ${remedy}.`,
    );
    return false;
  }

  #spendEarlierToken(): void {
    if (this.#earlierToken !== undefined) this.#byToken.delete(this.#earlierToken);
    this.#earlierToken = undefined;
  }

  #newToken(): string {
    this.#token = randomBytes(TOKEN_BYTES).toString('base64url');
    this.#byToken.set(this.#token, this);
    return this.#token;
  }

  #offerOf(token: string, received?: number): Offer {
    return { type: 'offer', token, timeout: this.#timeout, received };
  }
}
