import { TaskCancelledError } from 'cockatiel';
import { LONGEST_DELAY } from '../deadline';
import { show } from '../messages/id';
import { isThenable } from '../messages/thenable';
import type { ClassOrMethodDecorator } from '../registry/both-modes';
import type { PolicyRecord } from '../registry/declaration';
import type { PauseWatcher } from '../streams/pump';
import { isTimeout } from './failures';
import { policyDecorator, type Attempt, type Call } from './policy';

export interface TimeoutRecord extends PolicyRecord {
  readonly kind: 'timeout';
  readonly milliseconds: number;
  /** Of the cockatiel beside the decorator, since a plugin's `when` may test for its own. */
  readonly errorType: new (message: string) => Error;
}

/**
 * Answers `TIMEOUT` and aborts `context.signal` when a handler takes longer than this.
 *
 * Example: `@Timeout(2_000)`
 */
export function Timeout(milliseconds: number): ClassOrMethodDecorator {
  return policyDecorator<TimeoutRecord>('Timeout', () => {
    if (typeof milliseconds !== 'number' || !(milliseconds > 0 && milliseconds <= LONGEST_DELAY)) {
      throw new RangeError(`Give 1 to ${LONGEST_DELAY} milliseconds, not ${show(milliseconds)}.`);
    }
    const name = `Timeout(${milliseconds})`;
    return { kind: 'timeout', name, milliseconds, errorType: TaskCancelledError };
  });
}

export function withTimeout(next: Call, record: TimeoutRecord): Call {
  return (attempt) => {
    const countdown = new Countdown(record.milliseconds);
    attempt.watchPauses(countdown);
    let result: unknown;
    try {
      result = next(attempt);
    } finally {
      if (!isThenable(result)) countdown.finish();
    }
    return isThenable(result) ? race(result, countdown, attempt, record) : result;
  };
}

function race(
  work: PromiseLike<unknown>,
  countdown: Countdown,
  attempt: Attempt,
  { milliseconds, errorType }: TimeoutRecord,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    countdown.onExpiry(() => {
      attempt.outlast(work);
      reject(new errorType(`Operation timed out after ${milliseconds}ms`));
    });
    Promise.resolve(work).then(
      (value) => (countdown.finish() ? resolve(value) : attempt.drop(value)),
      (error: Error) => {
        if (countdown.finish()) reject(error);
        // The answer has gone without this error, so here is its last chance to be seen.
        else if (!isTimeout(error)) attempt.fail(error);
      },
    );
  });
}

/** One timer for one call. A stream starts it afresh for each item. */
class Countdown implements PauseWatcher {
  readonly #milliseconds: number;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #onExpiry: (() => void) | undefined;
  #isOver = false;

  constructor(milliseconds: number) {
    this.#milliseconds = milliseconds;
    this.#start();
  }

  onExpiry(listener: () => void): void {
    // A test's handler may move a fake clock on before it has returned.
    if (this.#isOver) listener();
    else this.#onExpiry = listener;
  }

  onPause(): void {
    this.#stop();
  }

  onResume(): undefined {
    if (!this.#isOver) this.#start();
  }

  /** Returns whether there was time left. */
  finish(): boolean {
    const wasOver = this.#isOver;
    this.#isOver = true;
    this.#stop();
    return !wasOver;
  }

  #start(): void {
    this.#timer = setTimeout(() => this.finish() && this.#onExpiry?.(), this.#milliseconds);
  }

  #stop(): void {
    // Node drops its list for this duration with the last timer, unless that is unreferenced.
    // Making the list again for each call would take a quarter of a message's time.
    this.#timer?.unref?.();
    clearTimeout(this.#timer);
  }
}
