import { Cancellation } from '../cancellation';
import { finishesWithin } from '../deadline';
import type { Delivery } from '../dispatch/invocation/delivery';
import { canonical, type Id } from '../messages/id';
import type { DeadLetter } from '../messages/jobs';
import { isMessageError } from '../messages/message-error';
import type { MessageResponse } from '../messages/response';
import type { Awaitable } from '../messages/thenable';
import type { Registration } from '../registry/registry';
import type { Runner, SharePlace } from './places';
import { Start } from './start';
import type { Claim, Ending } from '../store/jobs';
import { afterFailure, outOfAttempts, pauseAfter, verdictOn, type RetryRules } from './verdict';

/** How long a cancelled handler gets to end, before its job is taken to be running still. */
const HEEDING_MILLISECONDS = 200;

/** The share of an id's `concurrency` that may go to jobs which wait for one key. */
const WAITING_SHARE = 1 / 4;

/** The limits of `@Job` count a job from its claim, whether it runs or waits for its key. */
function underLimits({ info, job }: Registration, sharePlace: SharePlace): SharePlace | undefined {
  // Jobs that piled up here would start in a burst, and each that went back would have used up a start.
  if (job?.rate) return undefined;
  if (!job?.concurrency) return sharePlace;
  const mostWaiting = Math.max(Math.floor(job.concurrency * WAITING_SHARE), 1);
  return (key) => sharePlace(`${key} ${info.id}`, mostWaiting);
}

export interface RunnerHost {
  dispatch(
    id: Id,
    payload: unknown,
    delivery: Delivery,
    isAccepted: true,
  ): Awaitable<MessageResponse>;
  /** Publishes `JobDied`. */
  announce(letter: DeadLetter, delivery: Delivery): Promise<unknown>;
  readonly isOpen: boolean;
}

/** Runs a job's handler, and says what has become of the job. */
export class JobRunner implements Runner {
  readonly #host: RunnerHost;
  readonly #rules: RetryRules & { ackWait: number };
  #handlers = new Map<Id, Registration>();
  /** A list, since a set whose members never stay is slow. */
  readonly #signals: Cancellation[] = [];
  /** The jobs of keyed controllers, which may be waiting for their keys. */
  readonly #keyed = new Map<Start, Registration>();
  readonly #abandoned = new Cancellation();

  constructor(host: RunnerHost, rules: RetryRules & { ackWait: number }) {
    this.#host = host;
    this.#rules = rules;
  }

  follow(registrations: readonly Registration[]): void {
    this.#handlers = new Map(registrations.map((each) => [canonical(each.info.id), each]));
    // A backlog would go on running the code from before a reload.
    for (const [start, handler] of this.#keyed)
      if (handler !== this.#handlers.get(canonical(handler.info.id))) start.giveBack();
  }

  /** Whether this is the signal of a job that runs here, or of the listeners of its death. */
  isRunning(signal: unknown): boolean {
    return this.#signals.includes(signal as Cancellation);
  }

  /** Aborts the running handlers. That costs their jobs no attempt. */
  abandon(): void {
    this.#abandoned.abort();
    for (const signal of [...this.#signals]) signal.abort();
  }

  /** Gives back the jobs that still wait for a key, which another worker can run as well. */
  giveBackWaiting(): void {
    for (const start of this.#keyed.keys()) start.giveBack();
  }

  mustRunAlone({ id, history, death }: Claim): boolean {
    const { maxAttempts } = this.#rulesOf(this.#handlers.get(canonical(id)));
    return !death && verdictOn(history, maxAttempts) === 'alone';
  }

  async run(claim: Claim, isAlone: boolean, sharePlace: SharePlace): Promise<Ending> {
    const { history, death } = claim;
    if (death) return { kind: 'dead', history, death };
    const mayStart = !isAlone || (await claim.presumeCrash());
    // Its plugin may have been unmounted since it was taken.
    const handler = this.#handlers.get(canonical(claim.id));
    const rules = this.#rulesOf(handler);
    if (!mayStart || !handler || this.#abandoned.aborted)
      return { kind: 'returned', history, pause: 0, rest: 0 };
    if (verdictOn(history, rules.maxAttempts) === 'dead')
      return outOfAttempts(history, rules.maxAttempts);
    const opened = claim.open();
    if (isMessageError(opened)) return afterFailure(history, opened, isAlone, rules);
    const start = new Start(claim, opened, underLimits(handler, sharePlace));
    if (handler.keyed) this.#keyed.set(start, handler);
    this.#signals.push(start.signal);
    const response = await this.#host.dispatch(claim.id, opened.payload, start, true);
    // Whatever of a keyed job is left after its answer cannot count, and must not wait for the key or hold up others.
    if (handler.keyed && this.#keyed.delete(start)) start.signal.abort();
    const isLingering =
      start.late !== undefined && !(await this.#outwait(start.late, start.signal));
    this.#signals.splice(this.#signals.indexOf(start.signal), 1);
    // A hook may have made a success of the answer to a keyed job that never had its commit.
    const heldBack = !response.ok || handler.keyed ? start.heldBack : undefined;
    if (heldBack && !this.#abandoned.aborted) {
      const { retryAfter: pause = pauseAfter(1, rules), isForAll } = heldBack;
      return { kind: 'returned', history, pause, rest: isForAll ? pause : 0 };
    }
    if (response.ok && !heldBack) return { kind: 'done', history, value: response.value };
    if (response.ok || this.#abandoned.aborted)
      return { kind: 'returned', history, pause: isLingering ? this.#rules.ackWait : 0, rest: 0 };
    // A close refuses what a handler sends through the front controller, and a reload ends its stream.
    const wasDisturbed = !this.#host.isOpen || handler !== this.#handlers.get(canonical(claim.id));
    if (wasDisturbed && response.error.code === 'UNAVAILABLE')
      return { kind: 'returned', history, pause: pauseAfter(1, rules), rest: 0 };
    return afterFailure(history, response.error, isAlone, rules);
  }

  async announce(letter: DeadLetter): Promise<void> {
    const signal = new Cancellation();
    this.#signals.push(signal);
    await this.#host.announce(letter, { signal });
    this.#signals.splice(this.#signals.indexOf(signal), 1);
  }

  #rulesOf(handler: Registration | undefined): RetryRules {
    const maxAttempts = handler?.job?.maxAttempts;
    return maxAttempts ? { ...this.#rules, maxAttempts } : this.#rules;
  }

  /** A handler that runs on after its answer must not be joined by its retry, or by its group. */
  async #outwait(handler: Promise<unknown>, signal: Cancellation): Promise<boolean> {
    await finishesWithin(signal.bound(handler), this.#rules.ackWait, false);
    return finishesWithin(handler, signal.aborted ? HEEDING_MILLISECONDS : 0);
  }
}
