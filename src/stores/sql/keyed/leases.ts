import { randomInt } from 'node:crypto';
import { expectedError } from '../../../core/messages/message-error';
import type { Lease, StateKey } from '../../../core/store/state-store';
import { read, type Database } from '../database';
import type { IntakeTerms } from '../intake';
import { tokenOf } from '../job-row';
import { forAny } from '../statement';
import {
  bidFor,
  freeKeys,
  handOver,
  lockHeld,
  readTaken,
  RENEW_MILLISECONDS,
  renewKeys,
  SWEEP_LEASES,
  takeFree,
  withdrawBids,
  type Bid,
  type KeyHold,
  type TakenRow,
} from '../statements/leases';
import { findLost, lostAmong, type Hold } from '../statements/settle';
import { Committer, type TurnEnd, type Verdict } from './committer';
import { Gatherer } from './gatherer';
import { SqlLease, type Lessor } from './lease';

const SWEEP_MILLISECONDS = 3_600_000;

/** The keys that this process has or asks for. It takes them, and keeps them from running out. */
export class Leases implements Lessor {
  isClosed = false;
  readonly #database: Database;
  readonly #committer: Committer;
  readonly #bids = new Gatherer<Bid, TakenRow | undefined>((bids) => this.#bidAll(bids));
  readonly #checks = new Gatherer<Hold, boolean>((jobs) => this.#checkAll(jobs));
  readonly #releases = new Gatherer<KeyHold, void>((holds) => this.#releaseAll(holds));
  readonly #open = new Set<SqlLease>();
  #lastTaker = randomInt(1, 2 ** 48) * 16;
  #renewal: NodeJS.Timeout | undefined;
  #renewalsUnderWay = 0;
  /** By `performance.now()`. */
  #sweepAt = 0;

  constructor(database: Database, terms: IntakeTerms) {
    this.#database = database;
    this.#committer = new Committer(database, terms);
  }

  async take({ name, key }: StateKey, isWanted: () => boolean): Promise<Lease | undefined> {
    if (this.isClosed) throw expectedError('UNAVAILABLE', 'The store is closed');
    const hold = { name: tokenOf(name), key: tokenOf(key), taker: ++this.#lastTaker };
    const lease = new SqlLease(this, hold, isWanted);
    this.#open.add(lease);
    this.#renewal ??= setInterval(() => void this.#renew(), RENEW_MILLISECONDS).unref();
    await lease.take();
    return lease.isHeld ? lease : undefined;
  }

  /** Lets the commits that are under way end, and frees all keys. */
  async close(): Promise<void> {
    this.isClosed = true;
    clearInterval(this.#renewal);
    await Promise.all([...this.#open].map((lease) => lease.release()));
  }

  bid(bid: Bid): Promise<TakenRow | undefined> {
    return this.#bids.add(bid);
  }

  isLost(job: Hold): Promise<boolean> {
    return this.#checks.add(job);
  }

  commit(end: TurnEnd, size: number): Promise<Verdict> {
    return this.#committer.commit(end, size);
  }

  release(hold: KeyHold): Promise<void> {
    return this.#releases.add(hold);
  }

  onGone(lease: SqlLease): void {
    this.#open.delete(lease);
  }

  async #bidAll(bids: Bid[]): Promise<(TakenRow | undefined)[]> {
    const isSweeping = performance.now() >= this.#sweepAt;
    if (isSweeping) this.#sweepAt = performance.now() + SWEEP_MILLISECONDS;
    const reading = readTaken(bids);
    const contested = bids.filter(({ waited }) => waited > 0);
    // A lease that the database forgets is a lost one, and saves nothing.
    const results = await this.#database.run(
      [takeFree(bids), forAny(contested, bidFor), reading, isSweeping ? SWEEP_LEASES : undefined],
      { isFleeting: true },
    );
    const taken = new Map(results<TakenRow>(reading).map((row) => [row.taker, row]));
    return bids.map(({ taker }) => taken.get(taker));
  }

  async #releaseAll(holds: KeyHold[]): Promise<void[]> {
    const statements = [withdrawBids, lockHeld, freeKeys, handOver].map((each) => each(holds));
    await this.#database.run(statements, { isFleeting: true });
    return [];
  }

  async #checkAll(jobs: Hold[]): Promise<boolean[]> {
    return jobs.map(lostAmong(await read<Hold>(this.#database, findLost(jobs))));
  }

  /** A second may start beside one whose connection has gone silent. If none gets through, the commits find out. */
  async #renew(): Promise<void> {
    const before = performance.now() - RENEW_MILLISECONDS;
    const holds = [...this.#open].flatMap(({ isHeld, takenAt, hold }) =>
      isHeld && takenAt < before ? hold : [],
    );
    if (holds.length === 0 || this.#renewalsUnderWay > 1) return;
    this.#renewalsUnderWay++;
    await this.#database.run([renewKeys(holds)], { isFleeting: true }).catch(() => undefined);
    this.#renewalsUnderWay--;
  }
}
