import { isId, show, type Id } from '../../core/id';
import { expectedError, type MessageError } from '../../core/message-error';
import type { MessageResponse } from '../../core/response';
import {
  CANCEL,
  DISCOVER,
  DISPATCH,
  errorText,
  INVALID_REQUEST,
  PARSE_ERROR,
  PUBLISH,
  resultText,
  type RequestId,
} from '../rpc/envelope';
import { isDeeperThan, isLargerThan, isMeta, isRecord, toJson } from '../rpc/json';
import { tooDeep, tooLarge, writeOrFail } from '../rpc/wire-response';
import type { Limits } from './options';

// The server's half of JSON-RPC 2.0, the same for every transport.

export interface Request {
  verb: 'dispatch' | 'publish' | 'cancel' | 'discover';
  /** `undefined` on a notification. */
  requestId: RequestId | undefined;
  id: Id;
  payload: unknown;
  meta: Record<string, string> | undefined;
}

/** Takes the reply to one message, or `undefined` where none is due. */
export type Reply = (text: string | undefined) => void;

type Accept = (request: Request, reply: Reply, bytes: number) => void;

/** Reads one text, hands each valid request to `accept`, and calls `reply` exactly once. */
export function receive(
  text: string | undefined,
  limits: Limits,
  accept: Accept,
  reply: Reply,
): void {
  if (text === undefined) return reply(parseError('The message is not valid UTF-8'));
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    return reply(parseError('The message is not valid JSON'));
  }
  if (!Array.isArray(parsed)) return receiveOne(parsed, text.length, limits, accept, reply);
  if (parsed.length === 0) return reply(invalidRequest(null, 'The batch is empty'));
  if (parsed.length > limits.maxBatch) {
    const message = `The batch has more than the limit of ${limits.maxBatch} messages`;
    return reply(errorText(null, expectedError('TOO_LARGE', message, { limit: limits.maxBatch })));
  }
  receiveBatch(parsed, text.length, limits, accept, reply);
}

function receiveBatch(
  batch: unknown[],
  bytes: number,
  limits: Limits,
  accept: Accept,
  reply: Reply,
): void {
  const replies = new Array<string | undefined>(batch.length);
  let left = batch.length;
  let room = limits.maxUnsentBytes;
  batch.forEach((message, index) => {
    receiveOne(message, bytes / batch.length, limits, accept, (text) => {
      if (text !== undefined && (room -= Buffer.byteLength(text)) < 0) {
        const error = tooLarge('reply to the batch', limits.maxUnsentBytes);
        replies[index] = errorText(requestIdOf(message) ?? null, error);
      } else replies[index] = text;
      if (--left > 0) return;
      const due = replies.filter((each) => each !== undefined);
      reply(due.length > 0 ? `[${due.join(',')}]` : undefined);
    });
  });
}

function receiveOne(
  message: unknown,
  bytes: number,
  limits: Limits,
  accept: Accept,
  reply: Reply,
): void {
  const request = readRequest(message);
  if (typeof request === 'string')
    return reply(invalidRequest(requestIdOf(message) ?? null, request));
  if (!isDeeperThan(request.payload, limits.maxDepth)) return accept(request, reply, bytes);
  reply(refusal(request, tooDeep(limits.maxDepth)));
}

/** The `id` member, if it is one that can be sent back as it came. */
function requestIdOf(message: unknown): RequestId | undefined {
  const id = isRecord(message) ? message.id : undefined;
  const isExact = typeof id === 'number' && Math.abs(id) <= Number.MAX_SAFE_INTEGER;
  return isExact || typeof id === 'string' || id === null ? id : undefined;
}

/** Returns what is wrong, if it is no request. */
function readRequest(message: unknown): Request | string {
  if (!isRecord(message)) return 'A request is an object';
  const { jsonrpc, method } = message;
  const requestId = requestIdOf(message);
  // Some clients send null for no parameters.
  const params = message.params ?? undefined;
  if (jsonrpc !== '2.0') return 'The member "jsonrpc" must be "2.0"';
  if (typeof method !== 'string') return 'The member "method" must be a string, such as "100"';
  if (params !== undefined && typeof params !== 'object') {
    return `The member "params" must be an object or an array, not ${show(params)}`;
  }
  if (requestId === undefined && message.id !== undefined) {
    return 'The member "id" must be a string, null or a number below 2^53';
  }
  if (method !== DISPATCH && method !== PUBLISH) {
    const verb = method === CANCEL ? 'cancel' : method === DISCOVER ? 'discover' : 'dispatch';
    return { verb, requestId, id: method, payload: params, meta: undefined };
  }
  const { id, payload, meta } = (params ?? {}) as Record<string, unknown>;
  if (!isId(id) || (meta !== undefined && !isMeta(meta))) {
    return `${method} takes { id, payload?, meta? }, where each value of meta is a string`;
  }
  return { verb: method === PUBLISH ? 'publish' : 'dispatch', requestId, id, payload, meta };
}

export function parseError(reason: string): string {
  return errorText(null, expectedError('INVALID_PAYLOAD', reason), PARSE_ERROR);
}

function invalidRequest(requestId: RequestId, reason: string): string {
  return errorText(requestId, expectedError('INVALID_PAYLOAD', reason), INVALID_REQUEST);
}

export function lateMessage(timeout: number): MessageError {
  return expectedError('TIMEOUT', `The message did not arrive whole within ${timeout} ms`);
}

export function refusal({ requestId }: Request, error: MessageError): string | undefined {
  return requestId === undefined ? undefined : errorText(requestId, error);
}

export function replyText(
  requestId: RequestId,
  response: MessageResponse,
  limit: number,
  report: (error: unknown) => void,
): string {
  const write = (each: MessageResponse): string =>
    each.ok ? resultText(requestId, toJson(each.value)) : errorText(requestId, each.error);
  const text = writeOrFail(response, write, report);
  return isLargerThan(text, limit) ? errorText(requestId, tooLarge('reply', limit)) : text;
}
