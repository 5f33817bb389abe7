import type { Id } from '../../core/messages/id';
import type { MessageError } from '../../core/messages/message-error';
import { unknownMessage } from '../../core/messages/refusals';
import { failure, type MessageResponse } from '../../core/messages/response';
import { closingError, framesTaken } from '../calls/closing';
import type { Outlet } from '../calls/codec';
import { readDecoded, readFrame, type Recipient } from '../calls/frame-reader';
import type { Responder } from '../calls/responder';
import type { Bytes } from '../framing/framing';
import { tooLarge } from '../limits';
import { CAN_MOVE, type Control, type IncomingMessage } from '../protocol';
import type { Answers } from './answers';
import type { GoingAway } from './going-away';
import type { Lifecycle } from './lifecycle';
import type { FrameListener, Link, LinkEvents } from './link';
import type { Writer } from './writer';

/** The parts that a connection's frames are for. */
export interface Destinations {
  readonly lifecycle: Pick<Lifecycle, 'state' | 'refusalOf'>;
  /** Missing on a client that has no controllers. */
  readonly responder: Pick<Responder, 'accept' | 'refuse' | 'heed'> | undefined;
  readonly answers: Pick<Answers, 'onAnswer' | 'heed' | 'endStreams'>;
  readonly goingAway: Pick<GoingAway, 'onMover' | 'onAcknowledged'> | undefined;
  readonly link: Pick<Link, 'stepAside'>;
  readonly events: Pick<LinkEvents, 'onBadInput'>;
  /** On a client: the server runs no call after so many frames. */
  readonly onGoingAway: ((framesTaken: number) => void) | undefined;
}

/** Hands what arrives on a connection to the part that it is for. */
export class Receiver implements FrameListener, Recipient {
  /** How many frames have come. */
  received = 0;
  /** What the other end said last without naming a call, which is why it is about to hang up. */
  farewell: MessageError | undefined = undefined;
  /** Whether the other end has said that it is going away. */
  wasToldToMove = false;
  readonly #writer: Writer;
  readonly #to: Destinations;
  #hasAnswer = false;

  constructor(writer: Writer, to: Destinations) {
    this.#writer = writer;
    this.#to = to;
  }

  onFrame(frame: Bytes): void {
    if (this.#to.lifecycle.state === 'closed') return;
    this.received++;
    // An error that named no call was no farewell, if more follows.
    this.farewell = undefined;
    readFrame(this.#writer.codec, frame, this, this.#writer);
  }

  /** Throws what the protocol throws. */
  onOversized(head: Bytes): void {
    const { codec } = this.#writer;
    const limit = codec.endpoint.limits.maxMessageBytes;
    const decoded = codec.protocol.oversized?.(head, codec.peer, limit);
    this.received++;
    if (decoded) readDecoded(codec, decoded, 0, this, this.#writer, false);
    else this.onTooLarge(tooLarge('message', limit));
  }

  onTooLarge(error: MessageError): void {
    this.#to.events.onBadInput(error, 'size');
  }

  onMessage(message: IncomingMessage, bytes: number, outlet: Outlet, isInBatch: boolean): void {
    const { lifecycle, responder, goingAway } = this.#to;
    const { endpoint } = this.#writer.codec;
    // A protocol that fails on one message of a batch has closed the connection for the rest.
    if (lifecycle.state === 'closed') return outlet.reply(undefined);
    const isCall = message.replyTo !== undefined;
    if (message.canMove) goingAway?.onMover();
    endpoint.onMessage?.(message.id as Id, message.payload);
    const refusal = lifecycle.refusalOf(isCall);
    if (refusal) this.#refuse(message, refusal, outlet);
    else if (responder) responder.accept(message, bytes, outlet, isInBatch);
    else if (isCall) this.#writer.codec.answer(unknownMessage(message.id), message, outlet);
    else outlet.reply(undefined);
  }

  onRefusal(error: MessageError, replyTo: unknown, outlet: Outlet): void {
    const { codec } = this.#writer;
    const { code, message, data } = error;
    if (replyTo === undefined && code !== 'TOO_LARGE') codec.refused(error, 'unreadable');
    // A frame that names no call may have been an item of any open stream.
    if ((replyTo ?? null) === null)
      this.#to.answers.endStreams(
        failure(code, `The stream may have lost an item: ${message}`, data),
      );
    // Two ends that answer each other's nonsense would never stop.
    if (codec.peer.isServer && replyTo === null) outlet.reply(undefined);
    else this.#refuse({ replyTo }, error, outlet);
  }

  /** None of these waits behind other messages: a handler that waits for the other end would deadlock. */
  onControl(control: Control, bytes: number, isAnswered: boolean): void {
    if (CAN_MOVE in control) this.#to.goingAway?.onMover();
    this.#to.responder?.heed(control);
    this.#to.answers.heed(control, bytes);
    if (control.type === 'ping' && !isAnswered)
      this.#writer.control({ type: 'pong' }, this.#writer.forPings);
  }

  onAnswer(callId: number, response: MessageResponse): void {
    if (!this.#hasAnswer) this.#to.link.stepAside?.();
    this.#hasAnswer = true;
    this.#to.answers.onAnswer(callId, response);
  }

  onGoodbye(error: MessageError): void {
    const taken = framesTaken(error);
    this.farewell = taken === undefined ? error : closingError();
    if (taken === undefined) return;
    this.wasToldToMove = true;
    if (this.#writer.codec.peer.isServer) this.#to.onGoingAway?.(taken);
    else this.#to.goingAway?.onAcknowledged();
  }

  #refuse(message: Partial<IncomingMessage>, error: MessageError, outlet: Outlet): void {
    if (this.#to.responder) this.#to.responder.refuse(message, error, outlet);
    else this.#writer.codec.answer(failure(error), message, outlet);
  }
}
