import { show } from '../../core/messages/id';
import { isMessageError } from '../../core/messages/message-error';
import { failure, isResponse, success } from '../../core/messages/response';
import { isThenable } from '../../core/messages/thenable';
import type { Bytes, Frame } from '../framing/framing';
import { isMeta } from '../json';
import { tooLarge, tooManyInBatch } from '../limits';
import type { Control, Decoded, IncomingMessage } from '../protocol';
import type { WireConnection } from './connection';
import { answer, checkedFrame } from './encoding';
import type { Reply } from './link';

// Hands what a frame holds to the half of the connection that it is for.

function nonsense(decoded: unknown): TypeError {
  if (isThenable(decoded)) Promise.resolve(decoded).catch(() => undefined);
  const what = isThenable(decoded) ? 'a promise' : show(decoded);
  const forms = '{ id, payload?, meta?, replyTo? }, { callId, response } or undefined';
  return new TypeError(`The protocol's decode gave ${what} that is no message: return ${forms}.`);
}

/** Calls `reply` exactly once, unless it throws: for a fault of the protocol's. */
export function receive(connection: WireConnection, frame: Bytes, reply: Reply): void {
  const { protocol, peer, endpoint } = connection;
  const decoded = protocol.decode(frame, peer, endpoint.limits);
  if (decoded === undefined) reply(undefined);
  else if (Array.isArray(decoded)) receiveBatch(connection, decoded, frame.length, reply);
  else receiveOne(connection, decoded, frame.length, reply, false);
}

export function receiveOne(
  connection: WireConnection,
  decoded: Decoded,
  bytes: number,
  reply: Reply,
  isInBatch: boolean,
): void {
  if (typeof decoded !== 'object' || decoded === null) throw nonsense(decoded);
  const message = decoded as IncomingMessage;
  const { id, meta } = message;
  if (typeof id !== 'string' && typeof id !== 'number')
    return receiveOther(connection, decoded, bytes, reply);
  if (meta !== undefined && !isMeta(meta)) {
    throw new TypeError("The protocol's decode gave meta that is not an object of strings.");
  }
  connection.endpoint.onMessage?.(id, message.payload);
  if (connection.endpoint.backend || message.replyTo !== undefined) {
    connection.responder.accept(message, bytes, reply, isInBatch);
  } else reply(undefined);
}

function receiveOther(
  connection: WireConnection,
  decoded: Decoded,
  bytes: number,
  reply: Reply,
): void {
  if ('response' in decoded && isResponse(decoded.response)) {
    // A format whose ids are text gives ours back as text.
    connection.callerIfAny?.onAnswer(Number(decoded.callId), decoded.response);
    reply(undefined);
  } else if ('control' in decoded && typeof decoded.control?.type === 'string') {
    heed(connection, decoded.control, bytes, decoded.replyTo !== undefined);
    answer(connection, success(), decoded, reply);
  } else if ('error' in decoded && isMessageError(decoded.error)) {
    const { error, replyTo } = decoded;
    const isUntold = replyTo === undefined && !connection.link.exchanges;
    if (error.code === 'TOO_LARGE') connection.refused(error, 'size');
    else if (isUntold) connection.refused(error, 'unreadable');
    if ((replyTo ?? null) === null && !connection.link.exchanges)
      connection.callerIfAny?.onUnreadable(error);
    // Two ends that answer each other's nonsense would never stop.
    if (connection.peer.isServer && replyTo === null) reply(undefined);
    else if (replyTo === undefined) reply(undefined, failure(error));
    else answer(connection, failure(error), decoded, reply);
  } else if ('goodbye' in decoded && isMessageError(decoded.goodbye)) {
    connection.farewell = decoded.goodbye;
    reply(undefined);
  } else throw nonsense(decoded);
}

/** None of these waits behind other messages: a handler that waits for the other end would deadlock. */
function heed(
  connection: WireConnection,
  control: Control,
  bytes: number,
  isAnswered: boolean,
): void {
  if (control.type === 'item')
    connection.callerIfAny?.onItem(Number(control.call), control.item, bytes);
  else if (control.type === 'credit') connection.responder.grant(control);
  else if (control.type === 'cancel') connection.responder.cancel(control);
  else connection.isPigeonhole = true;
  if (control.type === 'ping' && !isAnswered) connection.control({ type: 'pong' });
  if (control.type === 'pong' && connection.callerIfAny) connection.callerIfAny.knowsStreams = true;
}

function receiveBatch(
  connection: WireConnection,
  batch: Decoded[],
  bytes: number,
  reply: Reply,
): void {
  const { protocol, endpoint, owner } = connection;
  const { maxBatch, maxUnsentBytes } = endpoint.limits;
  if (batch.length > maxBatch)
    return connection.ending.hangUp(connection.refused(tooManyInBatch(maxBatch), 'size'));
  if (batch.length === 0) return reply(undefined);
  if (!protocol.batch && connection.link.exchanges) {
    throw new TypeError(
      'On HTTP a protocol that decodes batches needs batch, to join the replies.',
    );
  }
  const replies = new Array<Frame | undefined>(batch.length);
  let [left, held] = [batch.length, 0];
  const collect = (index: number, frame: Frame | undefined): void => {
    if (connection.isClosed) return;
    replies[index] = frame;
    held += frame?.length ?? 0;
    connection.batchBytes += frame?.length ?? 0;
    if (--left > 0) return owner.weigh();
    connection.batchBytes -= held;
    const due = replies.filter((each) => each !== undefined);
    connection.guard(() =>
      reply(due.length > 0 ? checkedFrame('batch', protocol.batch?.(due)) : undefined),
    );
  };
  batch.forEach((decoded, index) => {
    const join: Reply = (frame) => {
      if (frame === undefined || held + frame.length <= maxUnsentBytes)
        return collect(index, frame);
      const error = connection.refused(tooLarge('reply to the batch', maxUnsentBytes), 'reply');
      answer(connection, failure(error), decoded as IncomingMessage, (short) =>
        collect(index, short),
      );
    };
    if (connection.isClosed) return;
    receiveOne(
      connection,
      decoded,
      Math.ceil(bytes / batch.length),
      protocol.batch ? join : reply,
      true,
    );
  });
}
