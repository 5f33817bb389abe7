import { setTimeout as sleep } from 'node:timers/promises';
import { backoff } from '../../../core/deadline';
import { expectedError, isMessageError } from '../../../core/messages/message-error';
import type { Claim } from '../../../core/store/jobs';
import type { Commit, JobChange, Lease } from '../../../core/store/state-store';
import type { Change } from '../changes';
import {
  LEASE_MILLISECONDS,
  RENEW_MILLISECONDS,
  type Bid,
  type KeyHold,
  type TakenRow,
} from '../statements/leases';
import type { Hold } from '../statements/settle';
import { SqlClaim } from '../worker/claim';
import { writes, type TurnEnd, type Verdict } from './committer';

/** The pauses between looks at a key that another process has. */
const BID_PAUSES = { delay: 1, maxDelay: 20 };

/** Handing a key over takes milliseconds, so a process keeps one that it still wants for so long at least. */
const TENURE_MILLISECONDS = 25;

const RELEASE_PAUSES = { delay: 20, maxDelay: 500 };

export interface PackedChange extends JobChange {
  readonly change: Change;
}

/** What a lease needs of its store. */
export interface Lessor {
  readonly isClosed: boolean;
  /** Resolves to nothing if another process has the key. A first bid is cheaper, and takes only a key that is free. */
  bid(bid: Bid): Promise<TakenRow | undefined>;
  isLost(job: Hold): Promise<boolean>;
  commit(end: TurnEnd, size: number): Promise<Verdict>;
  /** Hands the key on or frees it, or else withdraws the bid for it. */
  release(hold: KeyHold): Promise<void>;
  /** The database has no more of it, or will soon forget it. */
  onGone(lease: SqlLease): void;
}

/** For a transaction that would have saved nothing, whatever became of it. */
function withoutDoubt(error: unknown): unknown {
  return isMessageError(error) ? expectedError('UNAVAILABLE', error.message) : error;
}

/** One process's hold on one key, from its first bid until it has let go. Its number serves no other. */
export class SqlLease implements Lease {
  readonly hold: KeyHold;
  saved: string | undefined = undefined;
  /** By `performance.now()`. */
  takenAt = Infinity;
  #renewedAt = Infinity;
  readonly #lessor: Lessor;
  readonly #isWanted: () => boolean;
  #state: 'bidding' | 'held' | 'over' = 'bidding';
  /** The transaction that it waits for, which never rejects. */
  #busy: Promise<unknown> | undefined;
  #releasing: Promise<void> | undefined;

  constructor(lessor: Lessor, hold: KeyHold, isWanted: () => boolean) {
    this.#lessor = lessor;
    this.hold = hold;
    this.#isWanted = isWanted;
  }

  get isHeld(): boolean {
    return this.#state === 'held';
  }

  /** Resolves once it is held, or no longer wanted. */
  async take(): Promise<void> {
    const askedAt = performance.now();
    try {
      for (let bids = 0; this.#state === 'bidding' && this.#isWanted(); bids++) {
        const waited = bids === 0 ? 0 : Math.ceil(performance.now() - askedAt);
        const taken = await this.#track(this.#lessor.bid({ ...this.hold, waited }));
        if (taken) return this.#onTaken(taken);
        if (bids > 0) await sleep(backoff(bids - 1, BID_PAUSES));
      }
    } catch (error) {
      throw withoutDoubt(error);
    } finally {
      if (!this.isHeld) void this.release();
    }
  }

  async check(claim: Claim): Promise<void> {
    if (claim instanceof SqlClaim && (await this.#lessor.isLost(claim.hold))) claim.onLost();
  }

  async commit({ fields, jobs, ending }: Commit): Promise<boolean> {
    if (!this.isHeld) return false;
    const claim = ending?.claim instanceof SqlClaim ? ending.claim : undefined;
    const job = claim?.asDone(ending?.value);
    const changes = (jobs as PackedChange[]).map(({ change }) => change);
    const wakesWorkers = changes.length > 0 || claim?.mayBeGrouped === true;
    const renews = performance.now() > this.#renewedAt + RENEW_MILLISECONDS;
    if (renews) this.#renewedAt = performance.now();
    const end = {
      hold: this.hold,
      fields,
      changes,
      job,
      jobName: claim?.named,
      wakesWorkers,
      renews,
      isWanted: this.#isWanted,
    };
    const size = jobs.reduce(
      (sum, each) => sum + each.size,
      (fields?.length ?? 0) + (job?.result?.length ?? 0),
    );
    let verdict: Verdict;
    try {
      verdict = await this.#track(this.#lessor.commit(end, size));
    } catch (error) {
      void this.release();
      throw writes(end) ? error : withoutDoubt(error);
    }
    // It may be the job that is lost, and not the key.
    if (verdict === 'lost') return (void this.release(), false);
    if (verdict === 'freed') this.#end();
    else if (verdict === 'asked for' && !this.#mayKeep()) void this.release();
    if (fields !== undefined) this.saved = fields ?? undefined;
    claim?.onDone();
    return true;
  }

  async pass(): Promise<void> {
    await this.commit({ fields: undefined, jobs: [], ending: undefined }).catch(() => undefined);
  }

  /** Gives the key up, after any commit that is under way. One whose answer was lost can no longer land after this. */
  release(): Promise<void> {
    this.#state = 'over';
    return (this.#releasing ??= this.#letGo().then(() => this.#end()));
  }

  /** Through an outage it tries again, or the key would be nobody's until the lease ran out. */
  async #letGo(): Promise<void> {
    await this.#busy;
    const endsAt = performance.now() + LEASE_MILLISECONDS;
    for (let tries = 0; performance.now() < endsAt; tries++) {
      try {
        return await this.#lessor.release(this.hold);
      } catch {
        if (this.#lessor.isClosed) return;
        await sleep(backoff(tries, RELEASE_PAUSES));
      }
    }
  }

  #onTaken({ fields }: TakenRow): void {
    if (this.#state !== 'bidding') return;
    this.#state = 'held';
    this.saved = fields ?? undefined;
    this.takenAt = this.#renewedAt = performance.now();
  }

  #mayKeep(): boolean {
    return this.#isWanted() && performance.now() < this.takenAt + TENURE_MILLISECONDS;
  }

  #track<Result>(transaction: Promise<Result>): Promise<Result> {
    this.#busy = transaction.catch(() => undefined);
    return transaction;
  }

  #end(): void {
    this.#state = 'over';
    this.#lessor.onGone(this);
  }
}
