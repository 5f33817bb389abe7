import { randomInt } from 'node:crypto';
import { finishesWithin } from '../../../core/deadline';
import type { Ending, JobRoute, Supply, SupplyTerms, Taker } from '../../../core/store/jobs';
import { describeCause } from '../../../core/messages/cause';
import { throttled, type Report } from '../../../core/report';
import type { JobClock } from '../clock';
import type { Database } from '../database';
import type { Intake } from '../intake';
import { claimJobs, countStarts, type ClaimedRow } from '../statements/claim';
import { releaseClaim, type Settlement } from '../statements/settle';
import { READY_IDS } from '../statements/survey';
import { SqlClaim, type Ledger } from './claim';
import { Enrolment } from './enrolment';
import { Holdings } from './holdings';
import { Outlook } from './outlook';
import { Pace } from './pace';
import { isLimited, Rota } from './rota';
import { Timetable } from './timetable';
import { Turn } from './turn';

/** How often a drain that waits sees whether it still has to. */
const DRAIN_POLL_MILLISECONDS = 20;

/** After an outage, other workers get so long to renew their leases. */
const MOST_GRACE = 5000;

/** How long a close waits for the database to note it. */
const LEAVING_MILLISECONDS = 1000;

export interface SupplyHost {
  readonly database: Database;
  readonly intake: Pick<Intake, 'isIdle'>;
  readonly clock: JobClock;
  readonly keep: number;
  readonly report: Report;
  /** Tells of each job that this process stores. Returns a function that stops it. */
  onStored(listener: () => void): () => void;
}

/**
 * A worker's dealings with its database, one transaction at a time. Each records the jobs that
 * have ended, sees to what has fallen due, claims more jobs, and looks at what is left.
 */
export class SqlSupply implements Supply, Ledger {
  readonly exhausted?: Promise<void>;
  readonly lease: number;
  readonly warn: ReturnType<typeof throttled>;
  readonly #host: SupplyHost;
  readonly #taker: Taker;
  #drain: { resolve(): void; reject(error: unknown): void } | undefined;
  readonly #holdings: Holdings;
  readonly #outlook: Outlook;
  readonly #timetable: Timetable;
  readonly #enrolment: Enrolment | undefined;
  readonly #rota = new Rota();
  readonly #pace: Pace;
  readonly #stopListening: (() => void)[];
  #working: Promise<void> | undefined;
  #isStopped = false;
  #isClosed = false;
  /** The turn that is under way, or the last. */
  #turning: Promise<boolean> | undefined;
  #lastClaim = randomInt(1, 2 ** 48) * 16;
  /** A claim that may have been committed, though its answer never came. */
  #doubtfulClaim: number | undefined;
  /** By `performance.now()`: when the last job that a limit has turned away is due again. */
  #heldBackUntil = 0;

  constructor(host: SupplyHost, taker: Taker, { ackWait, drain }: SupplyTerms) {
    this.lease = ackWait;
    this.#host = host;
    this.#taker = taker;
    this.#pace = new Pace(drain ? DRAIN_POLL_MILLISECONDS : host.database.pollInterval);
    this.#holdings = new Holdings(ackWait);
    this.#outlook = new Outlook(host.clock, host.keep);
    this.#timetable = new Timetable(this.#outlook);
    this.warn = throttled(host.report);
    const look = (): void => this.#pace.lookNow();
    this.#stopListening = [host.onStored(look)];
    if (drain)
      this.exhausted = new Promise((resolve, reject) => (this.#drain = { resolve, reject }));
    else {
      this.#enrolment = new Enrolment(this.#rota, host.report);
      this.#stopListening.push(host.database.listen(look));
    }
  }

  async follow(routes: readonly JobRoute[]): Promise<void> {
    this.#rota.follow(routes);
    this.#enrolment?.renewSoon();
    if (!this.#drain) this.#timetable.follow(routes);
    this.#pace.lookNow();
    if (this.#working) return;
    this.#working = this.#work();
    if (!this.#drain) await this.#turning;
  }

  wake(): void {
    this.#pace.wake();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#turning;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#holdings.close();
    this.#pace.wake();
    for (const stop of this.#stopListening) stop();
    const last = [
      this.#enrolment?.removal,
      this.#doubtfulClaim ? releaseClaim(this.#doubtfulClaim) : undefined,
    ];
    // What it cannot say, the database finds out when the leases end.
    if (last.some(Boolean))
      await finishesWithin(
        this.#host.database.run(last).catch(() => undefined),
        LEAVING_MILLISECONDS,
      );
  }

  settle(claim: SqlClaim, settlement: Settlement): Promise<number | undefined> {
    this.#pace.wake();
    return this.#holdings.settle(claim, settlement);
  }

  drop(claim: SqlClaim): void {
    this.#holdings.drop(claim);
  }

  onEnding(claim: SqlClaim, ending: Ending): void {
    this.#rota.onEnding(claim, ending);
  }

  onHeldBack(pause: number): void {
    this.#heldBackUntil = Math.max(this.#heldBackUntil, performance.now() + pause + 1);
  }

  async #work(): Promise<void> {
    while (!this.#isClosed) {
      const dueAt = this.#nextTurnAt();
      if (this.#holdings.hasNews || this.#pace.isTimeFor(dueAt)) {
        const isWell = await (this.#turning = this.#takeTurn());
        await this.#pace.afterTurn(isWell);
      } else {
        if (this.#isExhausted(dueAt)) this.#drain?.resolve();
        await this.#pace.sleepUntil(dueAt);
      }
    }
  }

  /** By `performance.now()`. */
  #nextTurnAt(): number {
    if (this.#isStopped) return this.#holdings.nextTurnAt;
    return Math.min(
      this.#holdings.nextTurnAt,
      this.#outlook.nextTurnAt,
      this.#timetable.nextTurnAt,
      this.#enrolment?.nextTurnAt ?? Infinity,
      this.#rota.nextClaimAt(this.#taker.room),
    );
  }

  #isExhausted(dueAt: number): boolean {
    const isBusy = !this.#taker.isIdle || !this.#host.intake.isIdle || this.#rota.hasBacklog;
    return !isBusy && dueAt > performance.now() && this.#pace.lookedAt > this.#heldBackUntil;
  }

  /** Resolves to whether the database took it. */
  async #takeTurn(): Promise<boolean> {
    const turn = new Turn();
    const { groupedEndings } = this.#holdings;
    const isSurveyFresh = this.#pace.beginTurn(this.#holdings.hasNews);
    this.#holdings.addTo(turn, this.#host.clock.now);
    if (this.#doubtfulClaim) turn.write(releaseClaim(this.#doubtfulClaim));
    turn.afterCommit((results) => {
      this.#doubtfulClaim = undefined;
      const known = new Set(this.#rota.foreign);
      this.#rota.onSurvey(results(READY_IDS));
      if (groupedEndings.size > 0 && this.#rota.foreign.some((id) => !known.has(id)))
        this.#wakeOthers();
    });
    const isSorting = this.#outlook.addUpkeep(turn, groupedEndings.size > 0, () =>
      this.#pace.onProgress(),
    );
    if (!this.#isStopped) {
      this.#timetable.addTo(turn);
      this.#enrolment?.addTo(turn);
      if (isSurveyFresh) this.#addClaims(turn, groupedEndings, isSorting);
    }
    turn.read(READY_IDS);
    this.#outlook.addSurvey(turn);
    try {
      await turn.run(this.#host.database);
      return true;
    } catch (error) {
      this.#onFailure(error);
      return false;
    }
  }

  #addClaims(turn: Turn, likely: Set<string>, isSorting: boolean): void {
    const orders = this.#rota.orders(this.#taker.room, likely);
    if (orders.length === 0) return;
    const [holder, takenAt] = [(this.#doubtfulClaim = ++this.#lastClaim), performance.now()];
    const passedOver = isSorting ? this.#rota.passedOver : undefined;
    for (const order of orders) {
      const claiming = claimJobs(order, holder, this.lease, passedOver);
      if (isLimited(order.route)) turn.writeAlone(claiming, ...countStarts(order, holder));
      else turn.write(claiming);
      turn.afterCommit((results) => {
        const rows = results<ClaimedRow>(claiming).sort(
          (a, b) => a.priority - b.priority || a.sequence - b.sequence,
        );
        this.#rota.onClaim(order, rows.length);
        if (rows.length > 0) this.#pace.onProgress();
        for (const row of rows) {
          const claim = new SqlClaim(this, order, row, holder, takenAt);
          this.#holdings.add(claim, takenAt);
          this.#taker.take(claim);
        }
      });
    }
  }

  /** A group's next job is for another worker. If this fails, that one finds the job when it next looks. */
  #wakeOthers(): void {
    this.#host.database.run([], { isReading: true, wakesWorkers: true }).catch(() => undefined);
  }

  #onFailure(error: unknown): void {
    this.#rota.onSurvey([]);
    this.#outlook.onOutage(Math.min(this.lease, MOST_GRACE));
    this.#holdings.renewSoon();
    if (this.#drain) this.#drain.reject(error);
    else if (!this.#isClosed)
      this.warn(
        'turn',
        () =>
          `The worker cannot use its store, and tries again until it can. ${describeCause(error)}`,
      );
  }
}
