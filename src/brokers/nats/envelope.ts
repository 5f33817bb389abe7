import type { Msg } from '@nats-io/transport-node';
import { isMeta } from '../../core/messages/dispatcher';
import { isId, show } from '../../core/messages/id';
import type { JobInfo } from '../../core/messages/jobs';
import { expectedError, type MessageError } from '../../core/messages/message-error';
import { failure, type MessageResponse } from '../../core/messages/response';
import { decodeUtf8, isRecord, messageFields, payloadJson, type Outgoing } from '../../wire/json';
import { isDeeperThan, tooDeep } from '../../wire/limits';
import { responseFromJson } from '../../wire/plain-response';
import type { Broker } from './broker';

/** Queued and dead messages outlive releases: a new version must go on reading the old ones. */
const FORMAT_VERSION = 1;
/** A version of its own, so that a worker that knows no streams refuses it and runs nothing. */
export const STREAM_VERSION = 'stream 1';

const NO_RESPONDERS = 503;

/** What a reader asks for. A worker trusts none of it. */
export interface StreamRequest {
  items?: unknown;
  bytes?: unknown;
  heartbeat?: unknown;
}

function fieldsOf(broker: Broker, message: Outgoing): string {
  const payload = payloadJson(message);
  broker.checkJson(message.payload, payload);
  return messageFields(message, payload);
}

/** All travels in the body, where any text is safe, as it is not in a subject or a header. */
export function envelopeOf(
  broker: Broker,
  message: Outgoing,
  queued?: Pick<JobInfo, 'group' | 'key'>,
): Buffer {
  const fields = fieldsOf(broker, message);
  const more = queued ? JSON.stringify(queued).slice(1, -1) : '';
  return Buffer.from(`{"v":${FORMAT_VERSION},${fields}${more && `,${more}`}}`);
}

export function streamEnvelopeOf(
  broker: Broker,
  message: Outgoing,
  request: StreamRequest,
): Buffer {
  const fields = fieldsOf(broker, message);
  return Buffer.from(`{"v":"${STREAM_VERSION}",${fields},"stream":${JSON.stringify(request)}}`);
}

export function responseIn(reply: Msg): MessageResponse {
  if (reply.data.length > 0 || reply.headers?.code !== NO_RESPONDERS)
    return responseFromJson(jsonIn(reply.data));
  return failure('UNAVAILABLE', 'No worker handles this id: check the id and the prefix');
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
  | {
      message: Outgoing;
      group: string | undefined;
      key: string | undefined;
      stream: StreamRequest | undefined;
      error?: undefined;
    }
  | { error: MessageError };

export function openEnvelope(bytes: Uint8Array, maxDepth?: number): Opened {
  const unreadable = (reason: string): Opened => ({
    error: expectedError('INVALID_PAYLOAD', `The message is unreadable: ${reason}`),
  });
  const envelope = jsonIn(bytes);
  if (!isRecord(envelope)) return unreadable('it is not a JSON object in UTF-8');
  const { v, id, payload, meta, group, key } = envelope;
  const stream = v === STREAM_VERSION && isRecord(envelope.stream) ? envelope.stream : undefined;
  if (v !== FORMAT_VERSION && !stream) {
    return unreadable(`its format version is ${show(v)}, and this release reads ${FORMAT_VERSION}`);
  }
  if (!isId(id)) return unreadable('it has no valid id');
  if (meta !== undefined && !isMeta(meta)) return unreadable('its meta is not a map of strings');
  if (maxDepth !== undefined && isDeeperThan(payload, maxDepth))
    return { error: tooDeep(maxDepth) };
  return {
    message: { id, payload, meta },
    group: typeof group === 'string' ? group : undefined,
    key: typeof key === 'string' ? key : undefined,
    stream,
  };
}
