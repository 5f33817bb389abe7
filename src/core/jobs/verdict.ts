import { show } from '../messages/id';
import type { BuiltInCode, MessageError } from '../messages/message-error';
import type { Ending, Fault, History } from '../store/jobs';

// A job pays only for its own failures. These functions say which those are, on every store.

export interface RetryRules {
  readonly maxAttempts: number;
  readonly delay: number;
  readonly maxDelay: number;
}

export const NO_HISTORY: History = { failed: 0, crashed: 0, lost: 0, cleared: 0 };

/** Most workers are lost for no fault of a job, so one loss does not yet cost any concurrency. */
const SHARED_LOSSES = 2;

const LONGEST_THROWN = 2000;
const MOST_CAUSES = 3;

/** What another try, or another worker, may get past. Any other code is the handler's last word. */
const TRANSIENT = new Set<string>([
  'INTERNAL',
  'TIMEOUT',
  'CANCELLED',
  'OVERLOADED',
  'UNAVAILABLE',
  'UNKNOWN_MESSAGE',
] satisfies BuiltInCode[]);

export type Verdict = 'run' | 'alone' | 'dead';

/** A job dies of crashes only after it has taken down a worker that ran nothing else. */
export function verdictOn({ failed, crashed, lost }: History, maxAttempts: number): Verdict {
  const losses = Math.min(lost, SHARED_LOSSES);
  const used = failed + crashed + losses;
  if (failed >= maxAttempts) return 'dead';
  if (crashed > 0) return used >= maxAttempts ? 'dead' : 'alone';
  return losses === SHARED_LOSSES || (losses > 0 && used + 1 >= maxAttempts) ? 'alone' : 'run';
}

/** For a job whose verdict is `dead`. */
export function outOfAttempts(history: History, maxAttempts: number): Ending {
  const message =
    history.crashed > 0 || history.failed === maxAttempts
      ? `The last of ${maxAttempts} attempts never ended: it may have crashed its worker`
      : `It has failed more than ${maxAttempts} times`;
  const death = { error: { code: 'INTERNAL', message }, attempts: maxAttempts };
  return { kind: 'dead', history, death };
}

export function afterFailure(
  before: History,
  error: MessageError,
  wasAlone: boolean,
  rules: RetryRules,
): Ending {
  const cleared = wasAlone ? { lost: 0, cleared: before.cleared + before.lost } : {};
  const history = { ...before, ...cleared, failed: before.failed + 1 };
  const [attempts, fault] = [history.failed + history.crashed, faultOf(error)];
  if (TRANSIENT.has(error.code) && attempts < rules.maxAttempts)
    return { kind: 'failed', history, fault, pause: pauseAfter(attempts, rules) };
  return {
    kind: 'dead',
    history,
    death: { ...fault, attempts: Math.min(attempts, rules.maxAttempts) },
  };
}

/** Worked out from the count alone, since the attempt before may have run on another worker. */
export function pauseAfter(
  attempts: number,
  { delay, maxDelay }: Omit<RetryRules, 'maxAttempts'>,
): number {
  return Math.ceil(Math.min(maxDelay, delay * 2 ** (attempts - 1)) * (1 - Math.random() / 4));
}

function faultOf(error: MessageError): Fault {
  const { code, message, data } = error;
  const thrown =
    'cause' in error
      ? describeThrown(error.cause, MOST_CAUSES).slice(0, LONGEST_THROWN)
      : undefined;
  return { error: data === undefined ? { code, message } : { code, message, data }, thrown };
}

/** The causes come ahead of the stack, which is the part to cut. */
function describeThrown(thrown: unknown, causes: number): string {
  try {
    if (typeof thrown === 'string') return thrown;
    if (typeof thrown !== 'object' || thrown === null) return show(thrown);
    const { name = 'Error', message, stack = '', cause } = thrown as Partial<Error>;
    if (typeof message !== 'string') return JSON.stringify(thrown);
    const because =
      cause === undefined || causes === 0 ? [] : `caused by ${describeThrown(cause, causes - 1)}`;
    const frames =
      causes === MOST_CAUSES ? stack.split('\n').filter((line) => /^\s+at /.test(line)) : [];
    return [`${name}: ${message}`, because, frames].flat().join('\n');
  } catch {
    return show(thrown);
  }
}
