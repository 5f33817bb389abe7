import { backoff } from '../../core/deadline';
import {
  expectedError,
  internalError,
  isMessageError,
  type MessageError,
} from '../../core/messages/message-error';
import type { MessageResponse } from '../../core/messages/response';
import { describeCause } from '../../core/messages/cause';
import type { BatchOutlet } from '../calls/batch';
import type { Answerer, Caller, SentCall } from '../calls/caller';
import { closingError, framesTaken } from '../calls/closing';
import type { Codec } from '../calls/codec';
import { readFrame, type Recipient } from '../calls/frame-reader';
import type { Frame } from '../framing/framing';
import { isLargerThan, tooLarge } from '../limits';
import type { Control, OutgoingMessage } from '../protocol';
import { StreamWriter } from '../stream-writer';
import { STREAM_WINDOW } from '../streams';
import { EVENT_STREAM, EventReader } from '../transports/event-stream';
import { bytesOf, goodbyeIn, refusalIn, unexpectedStatus } from './dial';
import { wholeBody, type Posted } from './poster';
import { MOVE_MILLISECONDS } from './uplink';

/** What all the requests of one client share. */
export interface HttpRoute {
  readonly codec: Codec;
  readonly caller: Caller;
  /** Sends one request, with the address and the headers as they are now. */
  post(
    frame: Frame,
    message: OutgoingMessage,
    signal: AbortSignal,
    timeout: number,
  ): Promise<Posted>;
  /** Whether a message that a closing server has turned away is sent again. */
  readonly retries: boolean;
}

const RETRY_PAUSES = { delay: 10, maxDelay: 500 };

/** Why a request has failed, if it has. A closing server that turns one away has run none of it. */
type Upshot = MessageError | 'turned away' | undefined;

interface Item {
  callId: number;
  item: unknown;
  length: number;
}

/** One message as a POST, from its sending to the end of its reply. */
export class HttpCall implements SentCall, Answerer, Recipient, BatchOutlet {
  readonly callId: number;
  readonly line: object = this;
  readonly isOpen = false;
  readonly #route: HttpRoute;
  readonly #message: OutgoingMessage;
  readonly #request = new AbortController();
  /** Hands a stream's items on as the reader gives credit. Meanwhile the socket holds the server back. */
  #items: StreamWriter<Item> | undefined;
  #handingOn: Promise<void> | undefined;
  /** An error that named no call, and so is about this one. */
  #problem: MessageError | undefined;

  constructor(route: HttpRoute, message: OutgoingMessage) {
    this.callId = message.callId as number;
    this.#route = route;
    this.#message = message;
  }

  get mayLackStreams(): boolean {
    return !this.#items && this.#route.codec.hasWord('pong');
  }

  cancel(): void {
    this.#request.abort();
    this.grant(Infinity);
  }

  grant(items: number): void {
    this.#items?.grant(items);
  }

  /** Resolves to why the message has failed, unless an answer has ended it. Never rejects. */
  async run(frame: Frame, timeout: number): Promise<MessageError | undefined> {
    const end = performance.now() + MOVE_MILLISECONDS;
    for (let tries = 0; ; tries++) {
      const problem = await this.#exchange(frame, timeout);
      if (problem !== 'turned away') return problem;
      const pause = Math.min(backoff(tries, RETRY_PAUSES), end - performance.now());
      if (!this.#route.retries || pause <= 0) return closingError();
      await new Promise((resolve) => setTimeout(resolve, pause));
      if (!this.#route.retries) return closingError();
    }
  }

  // What its reply holds. A server on HTTP has no messages of its own, and takes no answers.

  onAnswer(callId: number, response: MessageResponse): void {
    this.#route.caller.onAnswer(this, callId, response);
  }

  onControl(control: Control, length: number): void {
    if (control.type === 'item')
      this.#handingOn = this.#items?.write({
        callId: Number(control.call),
        item: control.item,
        length,
      });
  }

  onGoodbye(error: MessageError): void {
    this.#problem = error;
  }

  onTooLarge(error: MessageError): void {
    this.#problem = error;
  }

  fail(error: unknown): void {
    this.#route.codec.endpoint.report(error);
    this.#problem = internalError(error);
  }

  onMessage(): void {}
  onRefusal(): void {}
  reply(): void {}
  hold(): void {}

  async #exchange(frame: Frame, timeout: number): Promise<Upshot> {
    try {
      const posted = await this.#route.post(frame, this.#message, this.#request.signal, timeout);
      const isStream = this.#message.callId !== undefined && posted.type.startsWith(EVENT_STREAM);
      return await (isStream ? this.#readEvents(posted) : this.#readReply(posted));
    } catch (error) {
      this.#request.abort();
      const reason = `The request failed: ${describeCause((error as Error | undefined)?.cause ?? error)}`;
      return isMessageError(error) ? error : expectedError('UNAVAILABLE', reason);
    }
  }

  async #readReply(posted: Posted): Promise<Upshot> {
    const { codec } = this.#route;
    const body = await wholeBody(posted, codec.endpoint.limits.maxMessageBytes);
    const isOk = posted.status >= 200 && posted.status < 300;
    if (this.#message.callId === undefined && isOk) return undefined;
    const refused = isOk ? undefined : refusalIn(body, codec);
    const goodbye = posted.status === 503 ? goodbyeIn(body, codec) : undefined;
    if (goodbye && framesTaken(goodbye) === 0) return 'turned away';
    if (refused) return refused;
    const subtype = /[^/]*$/.exec(codec.protocol.contentType ?? '')?.[0] ?? '';
    if (!posted.type.includes(subtype) || body.length === 0) return unexpectedStatus(posted.status);
    readFrame(codec, bytesOf(body), this, this);
    return this.#problem ?? (isOk ? undefined : unexpectedStatus(posted.status));
  }

  async #readEvents(posted: Posted): Promise<MessageError> {
    const { codec, caller } = this.#route;
    const limit = codec.endpoint.limits.maxMessageBytes;
    const events = new EventReader(limit);
    this.#items = new StreamWriter<Item>(STREAM_WINDOW, {
      encode: (item) => item as Item,
      send: ({ callId, item, length }) => caller.onItem(this, callId, item, length),
    });
    for (let piece = await posted.read(); piece; piece = await posted.read()) {
      for (const frame of events.push(piece)) {
        if (isLargerThan(frame, limit)) throw tooLarge('item', limit);
        readFrame(codec, bytesOf(frame), this, this);
        if (this.#problem) throw this.#problem;
        if (this.#handingOn) await this.#handingOn;
      }
    }
    return expectedError('UNAVAILABLE', 'The connection dropped before the stream had ended');
  }
}
