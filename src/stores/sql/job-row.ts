import { createHash } from 'node:crypto';
import { deadLetter, NO_REASON } from '../../core/jobs/dead-letter';
import type { Death, Fault } from '../../core/store/jobs';
import { isMeta } from '../../core/messages/dispatcher';
import { isId, type Id } from '../../core/messages/id';
import type { DeadLetter } from '../../core/messages/jobs';
import { expectedError, isMessageError, MessageError } from '../../core/messages/message-error';
import { describeCause } from '../../core/messages/cause';
import { fieldsToStored, fromStored, toStored, UnstorableValue } from './stored-value';

/** The most characters in a job's body, or in its result. */
export const MOST_STORED = 4 * 1024 * 1024;

/** Two of these must fit in one entry of a Postgres index. */
const LONGEST_TOKEN = 200;

/** Any id, key or group as short text that both databases keep as it is, and a different one for each. */
export function tokenOf(name: Id): string {
  const text = String(name);
  const token = JSON.stringify(text);
  if (token.length <= LONGEST_TOKEN) return token;
  // The final space sets it apart from the token of any short text.
  return `${JSON.stringify(`${text.slice(0, 20)}…${createHash('sha256').update(text, 'utf16le').digest('hex')}`)} `;
}

/** The text behind a token. Of a long one it is the start and a hash. */
export function textOf(token: string): string {
  return JSON.parse(token) as string;
}

export interface Body {
  id: Id;
  payload?: unknown;
  meta?: Readonly<Record<string, string>> | undefined;
  key?: string | undefined;
  group?: string | undefined;
}

/** Throws a `MessageError` if it cannot be stored. */
export function bodyOf({ id, payload, meta, key, group }: Body): string {
  const fields = Object.entries({ id, payload, meta, key, group }).filter(
    ([, value]) => value !== undefined,
  );
  let body: string;
  try {
    body = fieldsToStored(fields);
  } catch (cause) {
    throw new MessageError('INVALID_PAYLOAD', describeCause(cause), undefined, { cause });
  }
  if (body.length <= MOST_STORED) return body;
  throw new MessageError(
    'TOO_LARGE',
    `The job is larger than the limit of ${MOST_STORED} characters`,
    { limit: MOST_STORED },
  );
}

export function openBody(text: string): Body | MessageError {
  try {
    const body = fromStored(text) as Body;
    if (!isId(body?.id)) throw new TypeError('it has no valid id');
    if (body.meta !== undefined && !isMeta(body.meta))
      throw new TypeError('its meta is not a map of strings');
    return body;
  } catch (cause) {
    return expectedError('INVALID_PAYLOAD', `The message is unreadable: ${describeCause(cause)}`);
  }
}

/** What the column `outcome` holds: a result, or the last failure. */
export type JobOutcome = Partial<Death> & { value?: unknown };

/** Throws if the result cannot be stored. */
export function resultText(value: unknown): string | undefined {
  if (value === undefined) return undefined;
  const text = toStored(value, 'result');
  if (text.length > MOST_STORED)
    throw new UnstorableValue(`It is larger than the limit of ${MOST_STORED} characters`);
  return `{"value":${text}}`;
}

const LONGEST_FAULT = 64 * 1024;

/** Data that cannot be stored, or is too large, is left out. */
export function faultText(fault: Fault | Death): string {
  try {
    const text = toStored(fault, 'error');
    if (text.length <= LONGEST_FAULT) return text;
  } catch {
    // The rest is still worth keeping.
  }
  const { code, message } = fault.error;
  return toStored(
    {
      ...fault,
      error: { code: String(code).slice(0, 100), message: String(message).slice(0, 2000) },
    },
    'error',
  );
}

export function outcomeIn(text: string | null): JobOutcome {
  try {
    return (text === null ? undefined : (fromStored(text) as JobOutcome | null)) ?? {};
  } catch {
    return {};
  }
}

export function letterIn(row: {
  sequence: number;
  body: string;
  outcome: string | null;
  wake: number;
}): DeadLetter {
  const body = openBody(row.body);
  const death = { ...NO_REASON, ...outcomeIn(row.outcome) };
  const message = isMessageError(body) ? undefined : body;
  return deadLetter(row.sequence, row.body, message, death, new Date(row.wake));
}
