import { types } from 'node:util';
import { finishesWithin } from '../../core/deadline';
import { expectedError, isMessageError } from '../../core/messages/message-error';
import { isResponse } from '../../core/messages/response';
import type { Awaitable } from '../../core/messages/thenable';
import type { ConnectionRequest } from './peer';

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

/** Resolves to the fields of the session. Rejects with a `MessageError` if the client is refused. */
export async function sessionFields(
  authenticate: Authenticate,
  peer: ConnectionRequest,
  timeout: number,
): Promise<object> {
  const answer = Promise.resolve(authenticate(peer));
  if (!(await finishesWithin(answer, timeout))) {
    throw new Error('authenticate did not answer within messageTimeout.');
  }
  const verdict = await answer;
  // Hooks refuse by returning a failure, so one here must not pass for a session's fields.
  const fields = isResponse(verdict) ? verdict.unwrap() : verdict;
  if (isMessageError(fields) || types.isNativeError(fields)) throw fields;
  if (fields === true) return {};
  if (typeof fields === 'object' && fields !== null && !isPlainlyNo(fields)) return { ...fields };
  throw expectedError('UNAVAILABLE', 'The server did not accept this client');
}
