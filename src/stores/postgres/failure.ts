import { MessageError } from '../../core/messages/message-error';
import { describeCause } from '../../core/messages/cause';

const AWAY = 'Check that it runs, and the host and port';

/** By the start of Postgres's code. */
const REMEDIES = Object.entries({
  '28': 'Check the user and the password',
  '3D': 'Create that database, or correct its name',
  '42501': 'Grant this user that right, or give a schema that it owns',
  '53100': 'Make room on its disk',
  '53300': 'Close some connections, or raise max_connections',
  '25006': 'Give the address of the primary, and see that it may be written to',
  '25P01':
    'The option transaction takes a client that has run BEGIN, and has not ended that transaction',
  '25P02': 'Roll your transaction back: an earlier statement of it has failed',
  '55P03': 'End the transaction that holds the lock',
  '57P': 'Wait for it to come back',
});

/** The server's own verdict on a statement, after which the connection is still good and nothing has changed. */
export function isRefusal(cause: unknown): boolean {
  const { severity, code = '' } = cause as { severity?: string; code?: string };
  return (
    severity !== undefined &&
    !/^(?:08|57P)/.test(code) &&
    severity !== 'FATAL' &&
    severity !== 'PANIC'
  );
}

/** A lock, a deadlock, or a unique key that another transaction took first. */
export function isContention(cause: unknown): boolean {
  return ['55P03', '40P01', '23505'].includes((cause as { code?: string }).code ?? '');
}

/** With `mayHaveCommitted`, the connection failed after a write was sent. */
export function postgresFailure(
  location: string,
  cause: unknown,
  mayHaveCommitted: boolean,
): MessageError {
  const { code = '', severity } = cause as { code?: string; severity?: string };
  // A host with two addresses fails with a list of errors, and no message.
  const problem = describeCause(cause) || code;
  const sign = /password/i.test(problem) ? '28' : code;
  const remedy =
    REMEDIES.find(([start]) => sign.startsWith(start))?.[1] ?? (severity ? undefined : AWAY);
  const doubt = mayHaveCommitted && 'What was being written may or may not be stored';
  const message = [`Postgres failed at ${location}: ${problem}`, doubt, remedy]
    .filter(Boolean)
    .join('. ');
  return new MessageError(mayHaveCommitted ? 'TIMEOUT' : 'UNAVAILABLE', message, undefined, {
    cause,
  });
}
