import { validateHeaderValue } from 'node:http';
import { types } from 'node:util';
import { finishesWithin } from '../../../core/deadline';
import { internalError, isMessageError } from '../../../core/messages/message-error';
import { isResponse } from '../../../core/messages/response';
import type { Awaitable } from '../../../core/messages/thenable';
import type { Endpoint } from '../../calls/endpoint';
import type { ConnectionRequest } from './peer';
import { refusal, type Refusal } from './refusal';

export type Authenticate = (
  request: ConnectionRequest,
) => Awaitable<object | boolean | null | undefined>;

const PARSE_RESULT_KEYS = ['issues', 'value', 'typed'];

/** Objects that a look-up or a check gives for "no", and that must not pass for a user. */
function isPlainlyNo(verdict: object): boolean {
  const { ok, success, rows, issues, ' arkKind': arkKind } = verdict as Record<string, unknown>;
  // A driver such as mysql2 gives the rows as the first of a pair.
  if (Array.isArray(verdict)) return arkKind === 'errors' || !verdict[0] || isEmpty(verdict[0]);
  const isFailedParse =
    Array.isArray(issues) && Object.keys(verdict).every((key) => PARSE_RESULT_KEYS.includes(key));
  return (
    ok === false ||
    success === false ||
    isFailedParse ||
    isEmpty(verdict) ||
    ('rowCount' in verdict && isEmpty(rows))
  );
}

function isEmpty(value: unknown): boolean {
  if (Array.isArray(value)) return value.length === 0;
  return (types.isMap(value) || types.isSet(value)) && value.size === 0;
}

/** Gives the fields of the session, or why the client is refused. Never rejects. */
export async function verdictOn(
  peer: ConnectionRequest,
  authenticate: Authenticate,
  { limits, report }: Endpoint,
): Promise<{ fields: object } | Refusal> {
  try {
    const answer = Promise.resolve(authenticate(peer));
    if (!(await finishesWithin(answer, limits.messageTimeout))) {
      throw new Error('authenticate did not answer within messageTimeout.');
    }
    const verdict = await answer;
    // Hooks refuse by returning a failure, so one here must not pass for a session's fields.
    const fields = isResponse(verdict) ? verdict.unwrap() : verdict;
    if (isMessageError(fields) || types.isNativeError(fields)) throw fields;
    if (fields === true) return { fields: {} };
    if (typeof fields === 'object' && fields !== null && !isPlainlyNo(fields))
      return { fields: { ...fields } };
    return {
      ...refusal(401, 'The server did not accept this client'),
      challenge: challengeIn(fields),
    };
  } catch (error) {
    if (isMessageError(error)) return { status: 401, error };
    report(error);
    return { status: 500, error: internalError(error) };
  }
}

/** Only this header of a `Response` is passed on: it may have come from a service that the client must not see. */
function challengeIn(verdict: unknown): string | undefined {
  const { headers } = (verdict ?? {}) as Partial<Response>;
  const challenge = typeof headers?.get === 'function' ? headers.get('www-authenticate') : null;
  if (challenge === null || challenge === undefined) return undefined;
  validateHeaderValue('www-authenticate', challenge);
  return challenge;
}
