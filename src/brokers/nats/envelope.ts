import { isId, show } from '../../core/id';
import { expectedError, type MessageError } from '../../core/message-error';
import { decodeUtf8 } from '../../wire/framing/framer';
import { messageFields, payloadJson, type Outgoing } from '../../wire/rpc/envelope';
import { isDeeperThan, isMeta, isRecord } from '../../wire/rpc/json';
import { tooDeep } from '../../wire/rpc/wire-response';

/** Queued and dead messages outlive releases: a new version must go on reading the old ones. */
const FORMAT_VERSION = 1;

/** All travels in the body, where any text is safe, as it is not in a subject or a header. */
export function envelopeOf(message: Outgoing, group?: string): Buffer {
  const fields = messageFields(message, payloadJson(message));
  const groupField = group === undefined ? '' : `,"group":${JSON.stringify(group)}`;
  return Buffer.from(`{"v":${FORMAT_VERSION},${fields}${groupField}}`);
}

/** `undefined` if the bytes are not JSON in UTF-8. */
export function jsonIn(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(decodeUtf8(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)) ?? '');
  } catch {
    return undefined;
  }
}

export type Opened =
  { message: Outgoing; group: string | undefined; error?: undefined } | { error: MessageError };

export function openEnvelope(bytes: Uint8Array, maxDepth?: number): Opened {
  const unreadable = (reason: string): Opened => ({
    error: expectedError('INVALID_PAYLOAD', `The message is unreadable: ${reason}`),
  });
  const envelope = jsonIn(bytes);
  if (!isRecord(envelope)) return unreadable('it is not a JSON object in UTF-8');
  const { v, id, payload, meta, group } = envelope;
  if (v !== FORMAT_VERSION) {
    return unreadable(`its format version is ${show(v)}, and this release reads ${FORMAT_VERSION}`);
  }
  if (!isId(id)) return unreadable('it has no valid id');
  if (meta !== undefined && !isMeta(meta)) return unreadable('its meta is not a map of strings');
  if (maxDepth !== undefined && isDeeperThan(payload, maxDepth))
    return { error: tooDeep(maxDepth) };
  return { message: { id, payload, meta }, group: typeof group === 'string' ? group : undefined };
}
