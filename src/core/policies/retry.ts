import { onAbort, type Cancellation } from '../cancellation';
import { backoff, LONGEST_DELAY } from '../deadline';
import { show } from '../messages/id';
import { isMessageError } from '../messages/message-error';
import { isResponse } from '../messages/response';
import { isThenable } from '../messages/thenable';
import { checkOptions } from '../options';
import type { ClassOrMethodDecorator } from '../registry/both-modes';
import type { PolicyRecord } from '../registry/declaration';
import { stopIfTimeout } from './failures';
import { policyDecorator, type Attempt, type Call } from './policy';

export interface RetryOptions {
  /** How many more tries may follow the first. */
  retries: number;
  /** The scale of the first pause, in milliseconds. Pauses double, with jitter. Default: 100. */
  delay?: number | undefined;
  /** The longest pause, in milliseconds. Default: 30,000. */
  maxDelay?: number | undefined;
  /** Which errors deserve another try. Default: all but a `MessageError`. */
  when?: ((error: unknown) => boolean) | undefined;
}

export type RetrySettings = { [Key in keyof RetryOptions]-?: NonNullable<RetryOptions[Key]> };

export interface RetryRecord extends PolicyRecord {
  readonly kind: 'retry';
  readonly settings: RetrySettings;
}

/**
 * Runs a handler again when it fails, with growing pauses. Its own refusals are final unless
 * `when` says otherwise.
 *
 * Example: `@Retry({ retries: 3, delay: 50 })`
 */
export function Retry(retries: number | RetryOptions): ClassOrMethodDecorator {
  return policyDecorator<RetryRecord>('Retry', (warn) => {
    const settings = retrySettings(retries, warn);
    return { kind: 'retry', name: `Retry(${settings.retries})`, settings };
  });
}

export function withRetry(next: Call, { settings }: RetryRecord): Call {
  return (outer) => tryOnce(next, outer, new RetryBudget(settings), false);
}

function tryOnce(next: Call, outer: Attempt, budget: RetryBudget, isRetry: boolean): unknown {
  const attempt = outer.fork(isRetry);
  const retryOr = async (error: unknown, giveUp: () => unknown): Promise<unknown> => {
    stopIfTimeout(error, attempt);
    const isPossible = !outer.hasSentItems && !outer.stopped;
    const isDue = isPossible && (await budget.spend(error, outer.stopping));
    return isDue ? tryOnce(next, outer, budget, true) : giveUp();
  };
  const judge = (result: unknown): unknown =>
    isResponse(result) && !result.ok ? retryOr(result.error, () => result) : result;
  const recover = (error: unknown): unknown =>
    retryOr(error, () => {
      throw error;
    });
  try {
    const result = next(attempt);
    return isThenable(result) ? Promise.resolve(result).then(judge, recover) : judge(result);
  } catch (error) {
    return recover(error);
  }
}

export function retrySettings(
  given: number | RetryOptions,
  warn?: (warning: unknown) => void,
): RetrySettings {
  const options: Partial<RetryOptions> =
    typeof given === 'number' ? { retries: given } : { ...given };
  checkOptions('A retry', options, ['retries', 'delay', 'maxDelay', 'when'], warn);
  const { retries, delay = 100, maxDelay = 30_000 } = options;
  const { when = (error: unknown): boolean => !isMessageError(error) } = options;
  if (retries === undefined || !Number.isInteger(retries) || retries < 0) {
    throw new RangeError(`Give retries as a whole number from 0 up, not ${show(retries)}.`);
  }
  for (const [name, value] of Object.entries({ delay, maxDelay })) {
    if (typeof value !== 'number' || !(value >= 0 && value <= LONGEST_DELAY)) {
      throw new RangeError(
        `Give ${name} as 0 to ${LONGEST_DELAY} milliseconds, not ${show(value)}.`,
      );
    }
  }
  if (typeof when !== 'function') throw new TypeError('Give when as a function of the error.');
  return { retries, delay, maxDelay, when };
}

/** The retries left to one message or one pipeline run. */
export class RetryBudget {
  readonly #settings: RetrySettings;
  #spent = 0;

  constructor(settings: RetrySettings) {
    this.#settings = settings;
  }

  /** Spends a retry on `error` and waits out the pause. Resolves to whether to try again. */
  async spend(error: unknown, signal: AbortSignal | Cancellation): Promise<boolean> {
    const settings = this.#settings;
    const { when } = settings;
    if (this.#spent === settings.retries || signal.aborted || !when(error)) return false;
    let wake!: () => void;
    const woken = new Promise<void>((resolve) => (wake = resolve));
    const timer = setTimeout(wake, backoff(this.#spent++, settings));
    const stopListening = onAbort(signal, wake);
    await woken;
    clearTimeout(timer);
    stopListening();
    return !signal.aborted;
  }
}
