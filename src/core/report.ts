import { show } from './id';
import type { Report } from './lifecycle';
import type { MessageContext } from './message-context';
import { isThenable } from './thenable';

export type OnError = (error: unknown, context?: MessageContext) => unknown;

function print(heading: string, error: unknown): void {
  try {
    console.error('pigeonhole: %s:', heading, error);
  } catch {
    console.error('pigeonhole: %s, with a value that cannot be printed', heading);
  }
}

function printError(error: unknown, context?: MessageContext): void {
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
