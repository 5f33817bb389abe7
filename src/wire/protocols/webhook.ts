import type { IncomingHttpHeaders } from 'node:http';
import { isId, type Id } from '../../core/messages/id';
import { expectedError, type MessageError } from '../../core/messages/message-error';
import type { Awaitable } from '../../core/messages/thenable';
import { checkOptions } from '../../core/options';
import { lostInJson, toJson } from '../json';
import type { Peer, Protocol } from '../protocol';
import { checkExactIntegers, noted, parseJson, textOf, type Parsed } from './json-text';

interface WebhookOptions<Body> {
  /** Finds the id of a delivery. `undefined` stands for one that nobody handles. */
  id(headers: IncomingHttpHeaders, body: Body): Id | string[] | undefined;
  /** Checks the signature. Anything but `true` refuses the delivery. */
  verify?: ((rawBody: Buffer, headers: IncomingHttpHeaders) => Awaitable<boolean>) | undefined;
  /** Reads an integer past 2^53, which a number would round, as the text of its digits. */
  exactIntegers?: boolean | undefined;
}

const STATUSES = new Map([
  ['UNKNOWN_MESSAGE', 404],
  ['INTERNAL', 500],
  ['UNAVAILABLE', 503],
  ['OVERLOADED', 503],
  ['CANCELLED', 503],
  ['TIMEOUT', 504],
]);

/** A field that is given twice becomes a list. */
function parseForm(frame: Buffer, peer: Peer): Parsed {
  const text = textOf(frame, peer);
  if (typeof text !== 'string') return { error: text };
  const fields = new Map<string, string[]>();
  for (const [name, value] of new URLSearchParams(text)) {
    if (fields.get(name)?.push(value) === undefined) fields.set(name, [value]);
  }
  const entries = [...fields].map(([name, all]) => [name, all.length > 1 ? all : all[0]]);
  return { value: Object.fromEntries(entries) };
}

function errorBody({ code, message, data }: MessageError): string {
  return toJson({ error: { code, message, data } });
}

/**
 * One JSON or form POST a message, answered by its HTTP status.
 *
 * @example
 * const protocol = webhook({ id: (headers) => headers['x-event'], verify: hasRightSignature });
 */
export function webhook<Body = Record<string, Id | undefined>>(
  options: WebhookOptions<Body>,
): Protocol {
  checkOptions('webhook', options, ['id', 'verify', 'exactIntegers']);
  const { verify, exactIntegers } = { ...options };
  checkExactIntegers(exactIntegers);
  if (typeof options?.id !== 'function' || ('verify' in options && typeof verify !== 'function')) {
    throw new TypeError('webhook takes id, and verify if it is given, as functions.');
  }
  return {
    transport: 'http',
    // Many senders never deliver twice.
    outlastsSender: true,
    needsRawBody: verify !== undefined || exactIntegers,
    contentType: 'application/json',
    ...(verify && { verify: (frame, { headers }) => verify(frame, headers) }),
    decode(frame, peer) {
      const isForm = /^application\/x-www-form-urlencoded/i.test(
        String(peer.headers['content-type']),
      );
      // curl calls any body a form, and no form starts as JSON does.
      const isJson = !isForm || frame[0] === 0x7b || frame[0] === 0x5b;
      const parsed = isJson ? parseJson(frame, peer, exactIntegers) : parseForm(frame, peer);
      if (!parsed || parsed.error) return parsed;
      if (parsed.value === null)
        return { error: expectedError('INVALID_PAYLOAD', 'The body is null') };
      const id = options.id(peer.headers, parsed.value as Body);
      if (isId(id)) return noted({ id, payload: parsed.value, replyTo: true }, parsed);
      return {
        error: expectedError('UNKNOWN_MESSAGE', 'The delivery names no event'),
        replyTo: true,
      };
    },
    reply(response) {
      if (!response.ok) return errorBody(response.error);
      return response.value === undefined ? undefined : toJson(response.value);
    },
    status(response) {
      if (!response.ok) return STATUSES.get(response.error.code) ?? 422;
      return response.value === undefined ? 204 : 200;
    },
    goodbye: errorBody,
    mangled: lostInJson,
  };
}
