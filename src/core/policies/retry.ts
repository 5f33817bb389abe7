import { ExponentialBackoff, type IBackoff } from 'cockatiel';
import { onAbort } from '../cancellation';
import { LONGEST_DELAY } from '../deadline';
import type { ClassOrMethodDecorator } from '../decorate';
import { show } from '../id';
import { isMessageError } from '../message-error';
import { isResponse } from '../response';
import { policyDecorator } from './policy';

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

export function retrySettings(given: number | RetryOptions): RetrySettings {
  const options: Partial<RetryOptions> =
    typeof given === 'number' ? { retries: given } : { ...given };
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

/**
 * The retries left to one message or one pipeline run. Cockatiel works out the pauses, but its own
 * retry loop cannot be woken from one, which would leave a timer behind a cancelled message.
 */
export class RetryBudget {
  readonly #settings: RetrySettings;
  #left: number;
  #backoff: IBackoff<unknown> | undefined;

  constructor(settings: RetrySettings) {
    this.#settings = settings;
    this.#left = settings.retries;
  }

  /** Spends a retry on `error` and waits out the pause. Resolves to whether to try again. */
  async spend(error: unknown, signal: AbortSignal): Promise<boolean> {
    const { delay, maxDelay, when } = this.#settings;
    if (this.#left === 0 || signal.aborted || !when(error)) return false;
    this.#left--;
    const previous = this.#backoff ?? new ExponentialBackoff({ initialDelay: delay, maxDelay });
    this.#backoff = previous.next(undefined);
    await pause(this.#backoff.duration, signal);
    return !signal.aborted;
  }
}

async function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  let wake!: () => void;
  const woken = new Promise<void>((resolve) => (wake = resolve));
  const timer = setTimeout(wake, milliseconds);
  const stopListening = onAbort(signal, wake);
  await woken;
  clearTimeout(timer);
  stopListening();
}

/**
 * Runs a handler again when it fails, with growing pauses. Its own refusals are final unless
 * `when` says otherwise.
 *
 * Example: `@Retry({ retries: 3, delay: 50 })`
 */
export function Retry(retries: number | RetryOptions): ClassOrMethodDecorator {
  return policyDecorator('Retry', () => {
    const settings = retrySettings(retries);
    return {
      async execute(work, signal): Promise<unknown> {
        const budget = new RetryBudget(settings);
        for (;;) {
          let result: unknown;
          try {
            result = await work({ signal });
          } catch (error) {
            if (await budget.spend(error, signal)) continue;
            throw error;
          }
          const refusal = isResponse(result) && !result.ok ? result.error : undefined;
          if (!refusal || !(await budget.spend(refusal, signal))) return result;
        }
      },
    };
  });
}
