import type { Sql } from '../statement';
import {
  findLost,
  lostAmong,
  renewLeases,
  settleJobs,
  type Hold,
  type Settlement,
} from '../statements/settle';
import type { SqlClaim } from './claim';
import type { Turn } from './turn';

/** The results of one turn stay within about so many characters. */
const MOST_SETTLED_CHARACTERS = 4 * 1024 * 1024;

interface Pending {
  readonly settlement: Settlement;
  readonly resolve: (wake: number | undefined) => void;
}

/** The jobs that one worker holds. It keeps their leases, and has their endings until the database does. */
export class Holdings {
  readonly #lease: number;
  readonly #held = new Set<SqlClaim>();
  readonly #pending = new Map<SqlClaim, Pending>();
  #renewAt = 0;
  #isClosed = false;
  /** Whether an ending waits that has not been tried. */
  hasNews = false;

  constructor(lease: number) {
    this.#lease = lease;
  }

  /** By `performance.now()`. */
  get nextTurnAt(): number {
    return this.#held.size > 0 ? this.#renewAt : Infinity;
  }

  /** The ids, as tokens, of the endings that may give a group's next job its turn. */
  get groupedEndings(): Set<string> {
    const tokens = new Set<string>();
    for (const claim of this.#pending.keys()) if (claim.mayBeGrouped) tokens.add(claim.token);
    return tokens;
  }

  add(claim: SqlClaim, takenAt: number): void {
    if (this.#held.size === 0) this.#renewAt = takenAt + this.#lease / 3;
    this.#held.add(claim);
  }

  settle(claim: SqlClaim, settlement: Settlement): Promise<number | undefined> {
    if (this.#isClosed || !this.#held.has(claim)) return Promise.resolve(undefined);
    this.hasNews = true;
    return new Promise((resolve) => this.#pending.set(claim, { settlement, resolve }));
  }

  /** Its row is no longer this worker's, so there is nothing to record of it. */
  drop(claim: SqlClaim): void {
    this.#held.delete(claim);
    this.#resolve(claim, undefined);
  }

  renewSoon(): void {
    this.#renewAt = 0;
  }

  /** Their leases run out by themselves. */
  close(): void {
    this.#isClosed = true;
    for (const { resolve } of this.#pending.values()) resolve(undefined);
  }

  addTo(turn: Turn, now: Sql): void {
    // First, so that a worker which was slow keeps what no other has taken.
    if (performance.now() >= this.nextTurnAt) this.#addRenewal(turn);
    if (this.#pending.size > 0) this.#addEndings(turn, now);
  }

  #addRenewal(turn: Turn): void {
    const [claims, sentAt] = [[...this.#held], performance.now()];
    const holds = claims.map(({ hold }) => hold);
    const [renewing, finding] = [renewLeases(holds, this.#lease), findLost(holds)];
    turn.write(renewing, finding);
    turn.afterCommit((results) => {
      const isLost = lostAmong(results<Hold>(finding));
      const renewed = new Set(
        results<{ sequence: number }>(renewing).map(({ sequence }) => sequence),
      );
      this.#renewAt = sentAt + this.#lease / 3;
      for (const claim of claims) {
        if (isLost(claim.hold)) claim.onLost();
        else if (renewed.has(claim.hold.job)) claim.onRenewed(sentAt);
        // Its row is locked, and must be renewed as soon as it is free.
        else this.renewSoon();
      }
    });
  }

  #addEndings(turn: Turn, now: Sql): void {
    // A job that was lost may have been claimed here again, and one statement can name it only once.
    const batch = new Map<number, [SqlClaim, Settlement]>();
    let size = 0;
    for (const [claim, { settlement }] of this.#pending) {
      if (size < MOST_SETTLED_CHARACTERS && !batch.has(settlement.job))
        batch.set(settlement.job, [claim, settlement]);
      size += settlement.result?.length ?? 0;
    }
    const settlements = [...batch.values()].map(([, settlement]) => settlement);
    const settling = settleJobs(settlements, now);
    turn.write(settling);
    // Not at each try at a row that is locked, or this worker would wake itself without end.
    turn.terms.wakesWorkers ||= this.hasNews && settlements.some(({ next }) => next === 'ready');
    this.hasNews = batch.size < this.#pending.size;
    turn.afterCommit((results) => {
      const settled = results<{ sequence: number; wake: number | null }>(settling);
      for (const { sequence, wake } of settled) {
        const [claim, { next }] = batch.get(sequence) as [SqlClaim, Settlement];
        if (next !== 'running') this.#held.delete(claim);
        this.#resolve(claim, wake ?? 0);
      }
      // The rest are lost or locked, and a renewal tells which.
      if (settled.length < batch.size) this.renewSoon();
    });
  }

  #resolve(claim: SqlClaim, wake: number | undefined): void {
    this.#pending.get(claim)?.resolve(wake);
    this.#pending.delete(claim);
  }
}
