import { isMeta } from '../../core/messages/dispatcher';
import { show } from '../../core/messages/id';
import { isMessageError, type MessageError } from '../../core/messages/message-error';
import { isResponse, success, type MessageResponse } from '../../core/messages/response';
import { isThenable } from '../../core/messages/thenable';
import { dropPromise, type Bytes } from '../framing/framing';
import { tooManyInBatch } from '../limits';
import type { Control, Decoded, IncomingMessage } from '../protocol';
import { Batch, type BatchOutlet } from './batch';
import type { Addressee, Codec, Outlet } from './codec';

/** Takes what a frame holds. Whoever is given an outlet answers through it, exactly once. */
export interface Recipient {
  onMessage(message: IncomingMessage, bytes: number, outlet: Outlet, isInBatch: boolean): void;
  /** The protocol has refused a frame. */
  onRefusal(error: MessageError, replyTo: unknown, outlet: Outlet): void;
  /** A batch is too long, and its protocol has no way to refuse it alone. */
  onTooLarge(error: MessageError): void;
  onControl(control: Control, bytes: number, isAnswered: boolean): void;
  onAnswer?(callId: number, response: MessageResponse): void;
  onGoodbye?(error: MessageError): void;
}

function nonsense(decoded: unknown): TypeError {
  dropPromise(decoded);
  const what = isThenable(decoded) ? 'a promise' : show(decoded);
  const forms = '{ id, payload?, meta?, replyTo? }, { callId, response } or undefined';
  return new TypeError(`The protocol's decode gave ${what} that is no message: return ${forms}.`);
}

/** Decodes a frame, and hands on each thing in it. A fault of the protocol's fails the outlet. */
export function readFrame(codec: Codec, frame: Bytes, to: Recipient, outlet: BatchOutlet): void {
  try {
    const decoded = codec.protocol.decode(frame, codec.peer, codec.endpoint.limits);
    if (decoded === undefined) outlet.reply(undefined);
    else if (Array.isArray(decoded)) readBatch(codec, decoded, frame.length, to, outlet);
    else readDecoded(codec, decoded, frame.length, to, outlet, false);
  } catch (error) {
    outlet.fail(error);
  }
}

function readBatch(
  codec: Codec,
  all: Decoded[],
  bytes: number,
  to: Recipient,
  outlet: BatchOutlet,
): void {
  const { maxBatch } = codec.endpoint.limits;
  if (all.length > maxBatch) return to.onTooLarge(tooManyInBatch(maxBatch));
  if (all.length === 0) return outlet.reply(undefined);
  const batch = codec.protocol.batch && new Batch(codec, outlet, all.length);
  if (!batch && codec.peer.transport === 'http') {
    throw new TypeError(
      'On HTTP a protocol that decodes batches needs batch, to join the replies.',
    );
  }
  const share = Math.ceil(bytes / all.length);
  all.forEach((decoded, index) => {
    const slot = batch?.slot(index, decoded as Addressee) ?? outlet;
    readDecoded(codec, decoded, share, to, slot, true);
  });
}

export function readDecoded(
  codec: Codec,
  decoded: Decoded,
  bytes: number,
  to: Recipient,
  outlet: Outlet,
  isInBatch: boolean,
): void {
  if (typeof decoded !== 'object' || decoded === null) throw nonsense(decoded);
  const message = decoded as IncomingMessage;
  const { id, meta } = message;
  if (typeof id !== 'string' && typeof id !== 'number')
    return readOther(codec, decoded, bytes, to, outlet);
  if (meta !== undefined && !isMeta(meta)) {
    throw new TypeError("The protocol's decode gave meta that is not an object of strings.");
  }
  to.onMessage(message, bytes, outlet, isInBatch);
}

function readOther(
  codec: Codec,
  decoded: Decoded,
  bytes: number,
  to: Recipient,
  outlet: Outlet,
): void {
  if ('response' in decoded && isResponse(decoded.response)) {
    // A format whose ids are text gives ours back as text.
    to.onAnswer?.(Number(decoded.callId), decoded.response);
    outlet.reply(undefined);
  } else if ('control' in decoded && typeof decoded.control?.type === 'string') {
    to.onControl(decoded.control, bytes, decoded.replyTo !== undefined);
    codec.answer(
      success(),
      decoded,
      (decoded.control.type === 'ping' && outlet.forPings) || outlet,
    );
  } else if ('error' in decoded && isMessageError(decoded.error)) {
    if (decoded.error.code === 'TOO_LARGE') codec.refused(decoded.error, 'size');
    to.onRefusal(decoded.error, decoded.replyTo, outlet);
  } else if ('goodbye' in decoded && isMessageError(decoded.goodbye)) {
    to.onGoodbye?.(decoded.goodbye);
    outlet.reply(undefined);
  } else throw nonsense(decoded);
}
