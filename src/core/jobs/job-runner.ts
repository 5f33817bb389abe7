import { Cancellation } from '../cancellation';
import { finishesWithin } from '../deadline';
import type { Delivery, TurnedAway } from '../dispatch/invocation/delivery';
import { canonical, type Id } from '../messages/id';
import type { DeadLetter } from '../messages/jobs';
import { isMessageError } from '../messages/message-error';
import type { MessageResponse } from '../messages/response';
import type { Awaitable } from '../messages/thenable';
import { discardItems } from '../streams/item-sink';
import type { Runner } from './places';
import type { Claim, Ending, JobRoute, OpenedJob } from './store';
import { afterFailure, outOfAttempts, pauseAfter, verdictOn, type RetryRules } from './verdict';

/** How long a cancelled handler gets to end, before its job is taken to be running still. */
const HEEDING_MILLISECONDS = 200;

export interface RunnerHost {
  dispatch(
    id: Id,
    payload: unknown,
    delivery: Delivery,
    isAccepted: true,
  ): Awaitable<MessageResponse>;
  /** Publishes `JobDied`. */
  announce(letter: DeadLetter): Promise<unknown>;
}

/** Runs a job's handler, and says what has become of the job. */
export class JobRunner implements Runner {
  readonly #host: RunnerHost;
  readonly #rules: RetryRules & { ackWait: number };
  /** For each id that has a handler. */
  #rulesById = new Map<Id, RetryRules>();
  /** A list, since a set whose members never stay is slow. */
  readonly #signals: Cancellation[] = [];
  readonly #abandoned = new Cancellation();

  constructor(host: RunnerHost, rules: RetryRules & { ackWait: number }) {
    this.#host = host;
    this.#rules = rules;
  }

  follow(routes: readonly JobRoute[]): void {
    const rulesOf = ({ job }: JobRoute): RetryRules =>
      job?.maxAttempts ? { ...this.#rules, maxAttempts: job.maxAttempts } : this.#rules;
    this.#rulesById = new Map(routes.map((route) => [canonical(route.id), rulesOf(route)]));
  }

  /** Whether this is the signal of a job that runs here. */
  isRunning(signal: unknown): boolean {
    return this.#signals.includes(signal as Cancellation);
  }

  /** Aborts the running handlers. That costs their jobs no attempt. */
  abandon(): void {
    this.#abandoned.abort();
    for (const signal of [...this.#signals]) signal.abort();
  }

  mustRunAlone({ id, history, death }: Claim): boolean {
    const { maxAttempts } = this.#rulesById.get(canonical(id)) ?? this.#rules;
    return !death && verdictOn(history, maxAttempts) === 'alone';
  }

  async run(claim: Claim, isAlone: boolean): Promise<Ending> {
    const { history, death } = claim;
    if (death) return { kind: 'dead', history, death };
    const mayStart = !isAlone || (await claim.presumeCrash());
    // Its plugin may have been unmounted since it was taken.
    const rules = this.#rulesById.get(canonical(claim.id));
    if (!mayStart || !rules || this.#abandoned.aborted)
      return { kind: 'returned', history, pause: 0, rest: 0 };
    if (verdictOn(history, rules.maxAttempts) === 'dead')
      return outOfAttempts(history, rules.maxAttempts);
    const opened = claim.open();
    if (isMessageError(opened)) return afterFailure(history, opened, isAlone, rules);
    const { response, turnedAway, isLingering } = await this.#dispatch(claim, opened);
    if (response.ok) return { kind: 'done', history, value: response.value };
    if (turnedAway?.error === response.error) {
      const pause = turnedAway.retryAfter ?? pauseAfter(1, rules);
      return { kind: 'returned', history, pause, rest: turnedAway.isForAll ? pause : 0 };
    }
    if (!this.#abandoned.aborted) return afterFailure(history, response.error, isAlone, rules);
    return { kind: 'returned', history, pause: isLingering ? this.#rules.ackWait : 0, rest: 0 };
  }

  announce(letter: DeadLetter): Promise<unknown> {
    return this.#host.announce(letter);
  }

  async #dispatch(
    { id, history: { failed, crashed, lost, cleared }, loss }: Claim,
    { payload, meta, job }: OpenedJob,
  ): Promise<{
    response: MessageResponse;
    turnedAway: TurnedAway | undefined;
    isLingering: boolean;
  }> {
    const signal = loss ?? new Cancellation();
    const late: Promise<unknown>[] = [];
    const onLate = (ended: Promise<unknown>): void => void late.push(ended);
    let turnedAway: TurnedAway | undefined;
    const delivery: Delivery = {
      meta,
      job,
      signal,
      attempt: failed + crashed + lost + cleared + 1,
      items: discardItems(),
      onOverdue: onLate,
      onLingering: onLate,
      onTurnedAway: (why) => (turnedAway = why),
    };
    this.#signals.push(signal);
    const response = await this.#host.dispatch(id, payload, delivery, true);
    const isLingering = late.length > 0 && !(await this.#outwait(Promise.all(late), signal));
    this.#signals.splice(this.#signals.indexOf(signal), 1);
    return { response, turnedAway, isLingering };
  }

  /** A handler that runs on after its answer must not be joined by its retry, or by its group. */
  async #outwait(handler: Promise<unknown>, signal: Cancellation): Promise<boolean> {
    await finishesWithin(signal.bound(handler), this.#rules.ackWait, false);
    return finishesWithin(handler, signal.aborted ? HEEDING_MILLISECONDS : 0);
  }
}
