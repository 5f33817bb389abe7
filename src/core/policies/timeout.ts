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
    return { kind: 'timeout', name: `Timeout(${milliseconds})`, milliseconds };
  });
}

export function withTimeout(next: Call, { milliseconds }: TimeoutRecord): Call {
  const deadlines = new Deadlines(milliseconds);
  return (attempt) => {
    const deadline = new Deadline(deadlines, attempt);
    const result = next(attempt);
    return isThenable(result) ? deadline.race(result) : result;
  };
}

/** It has cockatiel's flag, so that `when` and breakers can tell it from other errors. */
class TimedOut extends Error {
  readonly isTaskCancelledError = true;
}

/** The time limit of one call. */
class Deadline implements PauseWatcher {
  due: number;
  isListed = false;
  earlier: Deadline | undefined = undefined;
  later: Deadline | undefined = undefined;
  readonly #all: Deadlines;
  readonly #attempt: Attempt;
  /** Both are set while the call is waited for. */
  #work: PromiseLike<unknown> | undefined;
  #reject: ((error: unknown) => void) | undefined;

  constructor(all: Deadlines, attempt: Attempt) {
    this.due = performance.now() + all.duration;
    this.#all = all;
    this.#attempt = attempt;
    attempt.watchPauses(this);
  }

  race(work: PromiseLike<unknown>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#work = work;
      this.#reject = reject;
      this.#all.add(this);
      Promise.resolve(work).then(
        (value) => {
          this.#finish();
          resolve(value);
        },
        (error: Error) => {
          if (this.#finish()) reject(error);
          // The answer has gone without this error, so here is its last chance to be seen.
          else if (!isTimeout(error)) this.#attempt.fail(error);
        },
      );
    });
  }

  expire(): void {
    this.#attempt.outlast(this.#work as PromiseLike<unknown>);
    this.#reject?.(new TimedOut(`The handler took longer than ${this.#all.duration} ms`));
    this.#finish();
  }

  onPause(): void {
    this.#all.remove(this);
  }

  onResume(): undefined {
    this.#all.remove(this);
    this.due = performance.now() + this.#all.duration;
    if (this.#reject) this.#all.add(this);
  }

  /** Returns whether the call was still waited for. */
  #finish(): boolean {
    const wasAwaited = this.#reject !== undefined;
    this.#work = this.#reject = undefined;
    this.#all.remove(this);
    return wasAwaited;
  }
}

/** The deadlines of one decorator. They are all as long, so one timer serves them in turn. */
class Deadlines {
  readonly duration: number;
  #first: Deadline | undefined;
  #last: Deadline | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #timerDue = 0;
  /** A test may swap the clock, and the timer of the one before would never fire. */
  #setBy: unknown;

  constructor(duration: number) {
    this.duration = duration;
  }

  add(deadline: Deadline): void {
    let earlier = this.#last;
    // A nested call starts later than the one that made it, but is listed first.
    while (earlier && earlier.due > deadline.due) earlier = earlier.earlier;
    const later = earlier ? earlier.later : this.#first;
    deadline.isListed = true;
    this.#join(earlier, deadline);
    this.#join(deadline, later);
    const isSet = this.#timer !== undefined && this.#setBy === setTimeout;
    if (!isSet || deadline.due < this.#timerDue) this.#setTimer(performance.now());
    else if (!earlier) this.#timer?.ref?.();
  }

  remove(deadline: Deadline): void {
    if (!deadline.isListed) return;
    this.#join(deadline.earlier, deadline.later);
    deadline.isListed = false;
    deadline.earlier = deadline.later = undefined;
    if (this.#first) return;
    // The timer stays for the next call, but must not keep the process alive.
    if (!('clock' in setTimeout)) return void this.#timer?.unref?.();
    // A test's fake clock counts the timers that are left, and may drop them unseen.
    if (this.#setBy === setTimeout) clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #join(earlier: Deadline | undefined, later: Deadline | undefined): void {
    if (earlier) earlier.later = later;
    else this.#first = later;
    if (later) later.earlier = earlier;
    else this.#last = earlier;
  }

  #setTimer(now: number): void {
    if (this.#setBy === setTimeout) clearTimeout(this.#timer);
    this.#timerDue = (this.#first as Deadline).due;
    this.#setBy = setTimeout;
    this.#timer = setTimeout(() => this.#expire(), Math.ceil(this.#timerDue - now));
  }

  #expire(): void {
    this.#timer = undefined;
    const now = Math.max(performance.now(), this.#timerDue);
    while (this.#first && this.#first.due <= now) this.#first.expire();
    if (this.#first) this.#setTimer(now);
  }
}
