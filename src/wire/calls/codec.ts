import { show } from '../../core/messages/id';
import {
  expectedError,
  internalError,
  isMessageError,
  type MessageError,
} from '../../core/messages/message-error';
import { failure, type MessageResponse } from '../../core/messages/response';
import { copyOf, dropPromise, isFrame, type Frame } from '../framing/framing';
import { UnwritableValue } from '../json';
import { isLargerThan, tooLarge } from '../limits';
import type { Control, OutgoingMessage, Peer, Protocol } from '../protocol';
import { logRefusal, type Endpoint } from './endpoint';

/** Where the answer to a frame goes. */
export interface Outlet {
  /** Whether anybody is left to read an answer. */
  readonly isOpen: boolean;
  /** `frame` is `undefined` where none is due. Its bytes are only lent, so whoever keeps them copies them. */
  reply(frame: Frame | undefined, response?: MessageResponse): void;
  /** The protocol has failed so that no answer can be written. */
  fail(error: unknown): void;
  /** Where the answer to a ping goes, if that has a quicker way. */
  readonly forPings?: Outlet;
}

/** As much of a message as its answer needs. */
export interface Addressee {
  id?: unknown;
  replyTo?: unknown;
}

function lentFrame(member: keyof Protocol, frame: unknown): Frame {
  if (isFrame(frame)) return frame;
  dropPromise(frame);
  throw new TypeError(`The protocol's ${member} gave ${show(frame)}: return text or bytes.`);
}

function checkedFrame(member: keyof Protocol, frame: unknown): Frame {
  return copyOf(lentFrame(member, frame));
}

function optionalFrame(member: keyof Protocol, frame: unknown): Frame | undefined {
  return frame === undefined ? undefined : checkedFrame(member, frame);
}

/** Whether an error in sending is for the sender to hear of. Any other is the protocol's, and is logged. */
export function isSendersFault(error: unknown): error is Error {
  return isMessageError(error) || error instanceof UnwritableValue;
}

/** One peer's protocol. That is users' code, so each frame that it gives is checked and held to the limits. */
export class Codec {
  readonly endpoint: Endpoint;
  readonly protocol: Protocol;
  readonly peer: Peer;

  constructor(endpoint: Endpoint, protocol: Protocol, peer: Peer) {
    this.endpoint = endpoint;
    this.protocol = protocol;
    this.peer = peer;
  }

  /** Answers a message, with `INTERNAL` or `TOO_LARGE` if its own response cannot be sent. */
  answer(response: MessageResponse, { id, replyTo }: Addressee, outlet: Outlet): void {
    if (replyTo === undefined) return outlet.reply(undefined);
    if (!outlet.isOpen) return outlet.reply(undefined, response);
    const limit = this.endpoint.limits.maxMessageBytes;
    let frame: Frame | undefined;
    let substitute: MessageResponse | undefined;
    try {
      frame = this.#reply(response, replyTo);
      if (frame !== undefined && isLargerThan(frame, limit)) {
        substitute = failure(this.refused(tooLarge('reply', limit), 'reply', id));
      } else if (frame !== undefined) {
        this.#warnIfMangled(response.ok ? response.value : response.error.data, frame, id);
      }
    } catch (cause) {
      const problem =
        cause instanceof UnwritableValue ? cause.message : "The protocol's reply failed";
      this.endpoint.report(
        new TypeError(`The answer to ${show(id)} is lost. ${problem}`, { cause }),
      );
      substitute = failure(internalError(cause));
    }
    try {
      if (substitute) frame = this.#reply(substitute, replyTo);
    } catch (error) {
      outlet.fail(error);
      frame = undefined;
    }
    outlet.reply(frame, substitute ?? response);
  }

  /** Throws a `MessageError` or an `UnwritableValue` for a message that is at fault, or what `send` threw. */
  message(message: OutgoingMessage): Frame {
    const { protocol, endpoint } = this;
    const { verb, callId } = message;
    if (!protocol.send || (verb && !protocol.verbs?.includes(verb))) {
      const remedy = protocol.send ? `does not list ${verb} in its verbs` : 'has no send';
      throw expectedError('UNAVAILABLE', `The message cannot be sent: the protocol ${remedy}`);
    }
    const frame = checkedFrame('send', protocol.send(message));
    const limit = endpoint.limits.maxMessageBytes;
    if (isLargerThan(frame, limit))
      throw tooLarge(callId === undefined ? 'pushed message' : 'message', limit);
    this.#warnIfMangled(message.payload, frame, message.id);
    return frame;
  }

  /** Throws what the sender is to hear of. A fault of the protocol's is logged, and fails a call. */
  failedToSend({ callId }: OutgoingMessage, error: unknown): void {
    if (isSendersFault(error)) throw error;
    this.endpoint.report(error);
    if (callId !== undefined) throw internalError(error);
  }

  /** Whether the protocol can send at all. If not, the operator is told. */
  canPush(): boolean {
    if (this.protocol.send) return true;
    this.endpoint.warn('no send', () => 'A push is lost, since its protocol has no send: add one.');
    return false;
  }

  /** Whether a trace may be added to a call unasked. */
  takesTrace(isPigeonhole: boolean): boolean {
    return this.protocol.takesTrace?.(isPigeonhole) ?? true;
  }

  hasWord(type: 'ping' | 'pong'): boolean {
    return this.protocol.control?.({ type }) !== undefined;
  }

  /** `undefined` if the protocol has no such word. */
  control(control: Control): Frame | undefined {
    return optionalFrame('control', this.protocol.control?.(control));
  }

  item(item: unknown, { id, replyTo }: Addressee): Frame {
    const frame = this.control({ type: 'item', call: replyTo, item });
    if (frame === undefined)
      throw new TypeError("The protocol's control gave no frame for an item.");
    const limit = this.endpoint.limits.maxMessageBytes;
    if (isLargerThan(frame, limit)) throw this.refused(tooLarge('item', limit), 'item', id);
    this.#warnIfMangled(item, frame, id);
    return frame;
  }

  batch(replies: Frame[]): Frame {
    return checkedFrame('batch', this.protocol.batch?.(replies));
  }

  /** Never throws. `undefined` if the protocol has no way to say it. */
  goodbye(error: MessageError): Frame | undefined {
    try {
      return optionalFrame('goodbye', this.protocol.goodbye?.(error));
    } catch (cause) {
      this.endpoint.report(cause);
      return error.code === 'INTERNAL' ? undefined : this.goodbye(internalError(cause));
    }
  }

  /** Logs a refusal, and returns it. */
  refused(error: MessageError, kind: string, id?: unknown): MessageError {
    return logRefusal(this.endpoint, this.peer, error, kind, id);
  }

  #reply(response: MessageResponse, replyTo: unknown): Frame | undefined {
    const frame = this.protocol.reply(response, replyTo);
    return frame === undefined ? undefined : lentFrame('reply', frame);
  }

  #warnIfMangled(value: unknown, frame: Frame, id: unknown): void {
    const kind = this.protocol.mangled?.(value, frame);
    if (kind === undefined) return;
    this.endpoint.warn(
      kind,
      () =>
        `A ${kind} in the message ${show(id)} does not survive as JSON: convert it, or use messagePack().`,
    );
  }
}
