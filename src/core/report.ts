import type { MessageContext } from './messages/context';
import { show } from './messages/id';
import { isThenable } from './messages/thenable';

export type OnError = (error: unknown, context?: MessageContext) => unknown;

/** Passes an unexpected error to the user's `onError`. Never throws. */
export type Report = (error: unknown, context?: MessageContext) => void;

const WARNING = 'PigeonholeWarning';

/** Something that the operator should know of, where no code threw and a stack would not help. */
export function warning(message: string): Error {
  return Object.assign(new Error(message), { name: WARNING, stack: `${WARNING}: ${message}` });
}

/** Shows control characters, and those that turn text around, instead of letting them act. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The core imports no Node module, but asks for this one where there is a terminal to protect. */
const inspect = (
  globalThis as {
    process?: { getBuiltinModule?(name: 'node:util'): { inspect: (value: unknown) => string } };
  }
).process?.getBuiltinModule?.('node:util').inspect;

function print(heading: string, error: unknown): void {
  try {
    const { name, message } = (error ?? {}) as Error;
    if (name === WARNING) return console.error('pigeonhole: %s', printable(message));
    const text = inspect?.(error);
    const safe = text?.split(/\r?\n/).map(printable).join('\n');
    // An error may quote a payload. One that holds nothing harmful keeps the console's own look.
    console.error('pigeonhole: %s:', printable(heading), safe === text ? error : safe);
  } catch {
    console.error('pigeonhole: %s, with a value that cannot be printed', printable(heading));
  }
}

export function printError(error: unknown, context?: MessageContext): void {
  print(context ? `the message ${show(context.id)} failed` : 'unexpected error', error);
}

/** Wraps the user's `onError` so that it can neither throw nor swallow an error by failing. */
export function reporter(onError: OnError = printError): Report {
  return (error, context) => {
    const printBoth = (secondError: unknown): void => {
      printError(error, context);
      print('onError failed too', secondError);
    };
    try {
      const returned = onError(error, context);
      if (isThenable(returned)) Promise.resolve(returned).catch(printBoth);
    } catch (secondError) {
      printBoth(secondError);
    }
  };
}

/** Calls a user's callback at once, and reports what it throws or rejects with. */
export function runReported(callback: () => unknown, report: (error: unknown) => void): void {
  new Promise((resolve) => resolve(callback())).catch(report);
}

const QUIET_MILLISECONDS = 10_000;

/**
 * For what a peer can cause at will. Tells of each kind at most once in ten seconds, and then says
 * how many went untold. The kinds must be few, and none may hold a peer's text.
 */
export function throttled(report: Report): (kind: string, describe: () => string | Error) => void {
  const kinds = new Map<string, { quietUntil: number; untold: number }>();
  return (kind, describe) => {
    const [last, now] = [kinds.get(kind), Date.now()];
    if (last && now < last.quietUntil) return void last.untold++;
    kinds.set(kind, { quietUntil: now + QUIET_MILLISECONDS, untold: 0 });
    const told = describe();
    const error = typeof told === 'string' ? warning(told) : told;
    if (last?.untold) error.message += ` (${last.untold} more like it since the last report)`;
    report(error);
  };
}
