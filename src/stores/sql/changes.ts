import type { Receipt } from '../../core/messages/jobs';
import type { Results } from './database';
import { sql, type Sql } from './statement';
import {
  expireNames,
  findNamed,
  findWaiting,
  insertJobs,
  nameOf,
  removeWaiting,
  supersede,
  type Named,
  type NewRow,
  type StoredRow,
} from './statements/add';

export type Change = { readonly add: NewRow } | { readonly cancel: Named };

/** `undefined` where another process was in the way, and the change must be made again. */
export type ChangeResult = Receipt | boolean | undefined;

export function subjectOf(change: Change): Named {
  return 'add' in change ? change.add : change.cancel;
}

/** Enqueues and cancellations as statements of one transaction. No two of them may have one id and key. */
export class ChangeSet {
  readonly statements: readonly (Sql | undefined)[];
  readonly #changes: readonly Change[];
  readonly #remove: Sql | undefined;
  readonly #insert: Sql | undefined;
  readonly #find: Sql | undefined;
  /** A cancellation does not see the job that another process has just put in the place of its own. */
  readonly #findMissed: Sql | undefined;

  constructor(changes: readonly Change[], now: Sql, keep: number) {
    const forAny = <Row>(rows: Row[], statement: (rows: Row[]) => Sql): Sql | undefined =>
      rows.length > 0 ? statement(rows) : undefined;
    const added = changes.flatMap((change) => ('add' in change ? change.add : []));
    const unique = added.filter(({ name, replaces }) => name !== undefined && !replaces);
    const removed = changes
      .filter((change) => 'cancel' in change || change.add.replaces)
      .map(subjectOf);
    this.#changes = changes;
    this.statements = [
      (this.#remove = forAny(removed, removeWaiting)),
      forAny(
        added.filter(({ replaces }) => replaces),
        supersede,
      ),
      forAny(unique, (rows) => expireNames(rows, sql`${now} - ${keep}`)),
      (this.#insert = forAny(added, (rows) => insertJobs(rows, now))),
      (this.#find = forAny(unique, findNamed)),
      (this.#findMissed = forAny(
        changes.flatMap((change) => ('cancel' in change ? change.cancel : [])),
        findWaiting,
      )),
    ];
  }

  /** One for each change, in their order. */
  resultsIn(results: Results): ChangeResult[] {
    const byName = (statement: Sql | undefined): Map<string, number> =>
      new Map(results<StoredRow>(statement).map((row) => [nameOf(row), row.sequence]));
    const [removed, inserted, found] = [
      byName(this.#remove),
      byName(this.#insert),
      byName(this.#find),
    ];
    const missed = byName(this.#findMissed);
    const unnamed = results<StoredRow>(this.#insert)
      .flatMap(({ name, sequence }) => (name === null ? sequence : []))
      .sort((first, second) => second - first);
    return this.#changes.map((change) => {
      const name = nameOf(subjectOf(change));
      if ('cancel' in change) return removed.has(name) || (missed.has(name) ? undefined : false);
      const own = change.add.name === undefined ? unnamed.pop() : inserted.get(name);
      const sequence = own ?? found.get(name);
      return sequence === undefined ? undefined : { sequence, duplicate: own === undefined };
    });
  }
}
