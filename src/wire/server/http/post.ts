import { Cancellation } from '../../../core/cancellation';
import type { Session } from '../../../core/messages/context';
import type { MessageError } from '../../../core/messages/message-error';
import { cancelledError } from '../../../core/messages/refusals';
import { OUT_OF_TIME } from '../../calls/closing';
import type { Codec, Outlet } from '../../calls/codec';
import { readFrame, type Recipient } from '../../calls/frame-reader';
import type { Origin } from '../../calls/incoming-call';
import type { Work } from '../../calls/open-calls';
import { Responder, type ResponderOwner } from '../../calls/responder';
import { PeerSession } from '../../calls/session';
import { lateMessage, unreadReplies } from '../../limits';
import type { Control, IncomingMessage } from '../../protocol';
import { EVENT_STREAM } from '../../transports/event-stream';
import type { Occupant, Place, Watched } from '../admission/place';
import { closingRefusal, refusal, type Refusal } from '../admission/refusal';
import { BodyReader } from './body';
import { Pace } from './pace';
import type { HttpPort } from './port';
import type { HttpReply } from './reply';

/** A POST that has been let in. Its way is short: read, verify, decode, dispatch, encode. */
export class Post implements Occupant, Watched, Origin, Recipient, ResponderOwner {
  readonly connection = undefined;
  readonly isHeld = false;
  readonly #place: Place;
  readonly #port: HttpPort;
  readonly #reply: HttpReply;
  readonly #codec: Codec;
  readonly #body: BodyReader;
  readonly #responder: Responder;
  readonly #pace: Pace;
  #session: PeerSession | undefined;
  /** The check of its signature. */
  #checking: Promise<void> | undefined;
  #hasArrived = false;
  #isGone = false;
  /** Aborts when the server's close stops waiting. */
  readonly #abandoned = new Cancellation();

  constructor(place: Place, port: HttpPort, reply: HttpReply, sweepPeriod: number) {
    this.#place = place;
    this.#port = port;
    this.#reply = reply;
    this.#codec = place.codec as Codec;
    this.#pace = new Pace(port, reply, sweepPeriod, this.#codec.endpoint.limits.messageTimeout);
    this.#body = new BodyReader(this.#codec, this);
    this.#responder = new Responder(this.#codec, this, reply, this);
    place.occupy(this, this);
  }

  get session(): Session {
    this.#session ??= new PeerSession(this.#place.fields, () => false);
    if (this.#isGone && !this.#codec.protocol.outlastsSender) this.#session.abort();
    return this.#session.value;
  }

  get work(): Work {
    return this.#responder.work;
  }

  get heldBytes(): number {
    return (
      this.#responder.heldBytes + (this.#isGone ? 0 : this.#body.heldBytes + this.#reply.heldBytes)
    );
  }

  run(): void {
    try {
      this.#body.read(this.#port);
    } catch (error) {
      this.#reply.fail(error);
    }
  }

  /** The body is whole, or will not be. */
  onBody(body: Buffer | Refusal): void {
    this.#pace.onProgress();
    if (!Buffer.isBuffer(body)) this.#reply.refuse(body);
    else if (this.#codec.protocol.verify) this.#checking = this.#verify(body);
    else this.#decode(body);
  }

  async #verify(body: Buffer): Promise<void> {
    if (await isVerified(this.#codec, body)) this.#decode(body);
    else this.#reply.refuse(refusal(401, 'The delivery could not be verified'));
  }

  #decode(body: Buffer): void {
    if (this.#abandoned.aborted) return;
    this.#hasArrived = true;
    try {
      readFrame(this.#codec, body, this, this.#reply);
    } catch (error) {
      this.#reply.fail(error);
    }
  }

  // What its body holds.

  onMessage(message: IncomingMessage, bytes: number, outlet: Outlet, isInBatch: boolean): void {
    const isStream =
      !isInBatch && !message.verb && message.replyTo !== undefined && this.#wantsStream();
    this.#responder.accept(
      isStream ? { ...message, verb: 'stream' } : message,
      bytes,
      outlet,
      isInBatch,
    );
  }

  onRefusal(error: MessageError, replyTo: unknown, outlet: Outlet): void {
    // With nobody named to reply to, only the status can tell.
    if (replyTo === undefined && outlet === this.#reply) this.#reply.refuse({ status: 400, error });
    else this.#responder.refuse({ replyTo }, error, outlet);
  }

  onTooLarge(error: MessageError): void {
    this.#reply.refuse({ status: 413, error: this.#codec.refused(error, 'size') });
  }

  onControl(control: Control): void {
    this.#responder.heed(control);
  }

  // How fast its client is.

  onBurden(): void {
    this.#place.weigh();
  }

  onProgress(): void {
    this.#pace.onProgress();
    if (!this.#port.isBackedUp) this.#responder.proceed();
  }

  onSweep(): void {
    if (this.#isGone || !this.#pace.isOverdue(this.#body.isReading)) return;
    const { messageTimeout } = this.#codec.endpoint.limits;
    if (!this.#body.isReading) return this.#cutOff(unreadReplies(messageTimeout), 'unread');
    this.#body.onRefused({
      status: 408,
      error: this.#codec.refused(lateMessage(messageTimeout), 'late'),
    });
  }

  // How it ends.

  /** It was let in before the close, and so runs to its end. */
  goAway(): void {}

  abandon(): void {
    this.#abandoned.abort();
    if (!this.#hasArrived) this.#reply.refuse(closingRefusal(this.#place.peer));
    this.#responder.dropWaiting(OUT_OF_TIME);
    // A notification that runs on would leave its request with no response at all.
    void this.#responder.cancelCalls().then(() => {
      if (this.#reply.stage === 'due') this.#reply.refuse({ status: 503, error: cancelledError() });
    });
  }

  shed(error: MessageError): void {
    this.#cutOff(error, 'total');
    this.#responder.dropWaiting(error.message);
  }

  onGone(): void {
    if (this.#isGone) return;
    this.#isGone = true;
    this.#body.onRefused(CUT_SHORT);
    if (this.#hasArrived && this.#responder.work.size === 0) this.#end();
    else void this.#outlast();
  }

  async #outlast(): Promise<void> {
    const arrived = Promise.resolve(this.#body.unpacking).then(() => this.#checking);
    await this.#abandoned.bound(arrived);
    if (!this.#codec.protocol.outlastsSender) {
      this.#session?.abort();
      void this.#responder.cancelCalls();
    }
    await this.#abandoned.bound(this.work.ended());
    this.#end();
  }

  #end(): void {
    const rest = this.work.rest();
    this.#session?.abort();
    if (rest) void this.work.ended().then(() => this.#session?.dispose());
    else this.#session?.dispose();
    this.#place.onEnded(rest);
  }

  #cutOff(error: MessageError, kind: string): void {
    if (!this.#isGone) this.#codec.refused(error, kind);
    this.#reply.close();
    this.#port.destroy();
    this.onGone();
  }

  /** A client that takes JSON too gets JSON. */
  #wantsStream(): boolean {
    const { accept } = this.#place.peer.headers;
    if (!accept?.includes(EVENT_STREAM) || accept.includes('json')) return false;
    return this.#codec.protocol.verbs?.includes('stream') === true;
  }
}

const CUT_SHORT = refusal(400, 'The request ended before its body did');

async function isVerified({ protocol, peer, endpoint }: Codec, body: Buffer): Promise<boolean> {
  try {
    const verdict = await protocol.verify?.(body, peer);
    if (verdict && verdict !== true)
      throw new TypeError('verify gave neither true nor false, so the delivery is refused.');
    return verdict === true;
  } catch (cause) {
    // A forged signature can make it throw, as timingSafeEqual does at a wrong length.
    endpoint.warn('verify', () => new Error('verify failed, so a delivery was refused', { cause }));
    return false;
  }
}
