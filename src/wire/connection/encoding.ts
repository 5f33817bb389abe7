import { show } from '../../core/messages/id';
import { expectedError, internalError, isMessageError } from '../../core/messages/message-error';
import { failure, type MessageResponse } from '../../core/messages/response';
import { dropPromise, isFrame, type Frame } from '../framing/framing';
import { UnwritableValue } from '../json';
import { isLargerThan, tooLarge } from '../limits';
import type { Control, OutgoingMessage, Protocol } from '../protocol';
import type { WireConnection } from './connection';
import type { Reply } from './link';

// A protocol is users' code. Here is where its frames are asked for, and checked.

export function checkedFrame<Given>(member: keyof Protocol, frame: Given): Given {
  if (isFrame(frame)) return frame;
  if (frame === undefined && member !== 'send' && member !== 'batch') return frame;
  dropPromise(frame);
  throw new TypeError(`The protocol's ${member} gave ${show(frame)}: return text or bytes.`);
}

function warnIfMangled(
  { protocol, endpoint }: WireConnection,
  value: unknown,
  frame: Frame,
  id: unknown,
): void {
  const kind = protocol.mangled?.(value, frame);
  if (kind === undefined) return;
  endpoint.warn(
    kind,
    () =>
      `A ${kind} in the message ${show(id)} does not survive as JSON: convert it, or use messagePack().`,
  );
}

/** Answers a message, with `INTERNAL` or `TOO_LARGE` if its own response cannot be sent. */
export function answer(
  connection: WireConnection,
  response: MessageResponse,
  { id, replyTo }: { id?: unknown; replyTo?: unknown },
  reply: Reply,
): void {
  if (replyTo === undefined || connection.isClosed) return reply(undefined);
  const { protocol, endpoint } = connection;
  const limit = endpoint.limits.maxMessageBytes;
  let frame: Frame | undefined;
  let substitute: MessageResponse | undefined;
  try {
    frame = checkedFrame('reply', protocol.reply(response, replyTo));
    if (frame !== undefined && isLargerThan(frame, limit)) {
      substitute = failure(connection.refused(tooLarge('reply', limit), 'reply', id));
    } else if (frame !== undefined) {
      warnIfMangled(connection, response.ok ? response.value : response.error.data, frame, id);
    }
  } catch (cause) {
    const problem =
      cause instanceof UnwritableValue ? cause.message : "The protocol's reply failed";
    endpoint.report(new TypeError(`The answer to ${show(id)} is lost. ${problem}`, { cause }));
    substitute = failure(internalError(cause));
  }
  try {
    if (substitute) frame = checkedFrame('reply', protocol.reply(substitute, replyTo));
  } catch (error) {
    // With no way to answer, only the end of the connection tells the other side.
    connection.ending.hangUp(internalError(error));
    frame = undefined;
  }
  reply(frame, substitute ?? response);
}

/** Throws a `MessageError` or an `UnwritableValue` for a message that is at fault, or what `send` threw. */
export function encodeMessage(connection: WireConnection, message: OutgoingMessage): Frame {
  const { protocol, endpoint } = connection;
  const { verb, callId } = message;
  if (!protocol.send || (verb && !protocol.verbs?.includes(verb))) {
    const remedy = protocol.send ? `does not list ${verb} in its verbs` : 'has no send';
    throw expectedError('UNAVAILABLE', `The message cannot be sent: the protocol ${remedy}`);
  }
  const frame = checkedFrame('send', protocol.send(message));
  const limit = endpoint.limits.maxMessageBytes;
  if (isLargerThan(frame, limit))
    throw tooLarge(callId === undefined ? 'pushed message' : 'message', limit);
  warnIfMangled(connection, message.payload, frame, message.id);
  return frame;
}

/** Whether an error in sending is for the sender to hear of. Any other is the protocol's, and is logged. */
export function isSendersFault(error: unknown): error is Error {
  return isMessageError(error) || error instanceof UnwritableValue;
}

/** `undefined` if the protocol has no such word. */
export function encodeControl(
  { protocol, link }: WireConnection,
  control: Control,
): Frame | undefined {
  const frame = checkedFrame('control', protocol.control?.(control));
  return frame === undefined ? undefined : link.wrap(frame);
}

export function encodeItem(
  connection: WireConnection,
  call: unknown,
  item: unknown,
  id: unknown,
): Frame {
  const frame = checkedFrame(
    'control',
    connection.protocol.control?.({ type: 'item', call, item }),
  );
  if (frame === undefined) throw new TypeError("The protocol's control gave no frame for an item.");
  const limit = connection.endpoint.limits.maxMessageBytes;
  if (isLargerThan(frame, limit)) throw connection.refused(tooLarge('item', limit), 'item', id);
  warnIfMangled(connection, item, frame, id);
  return connection.link.wrap(frame);
}
