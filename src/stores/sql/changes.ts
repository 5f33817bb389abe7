import type { Id } from '../../core/messages/id';
import type { Receipt } from '../../core/messages/jobs';
import type { NewJob } from '../../core/store/jobs';
import type { Results } from './database';
import { bodyOf, tokenOf } from './job-row';
import { forAny, sql, type Sql } from './statement';
import {
  expireNames,
  findNamed,
  findRevocable,
  guardRemoved,
  insertJobs,
  nameOf,
  removeRevocable,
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

/** Whether it removes the job that has its key. */
export function revokes(change: Change): boolean {
  return 'cancel' in change || change.add.replaces;
}

export function enqueuing(job: NewJob): { readonly add: NewRow } {
  const { id, key, group, priority = 0, delay, replace: replaces = false } = job;
  const [name, lane] = [key && tokenOf(key), group && tokenOf(group)];
  return { add: { id: tokenOf(id), name, lane, priority, delay, body: bodyOf(job), replaces } };
}

export function cancelling(id: Id, key: string): Change {
  return { cancel: { id: tokenOf(id), name: tokenOf(key) } };
}

/** What some changes come to, in a form that names each key once in a statement. */
interface NetEffect {
  readonly remove: Sql | undefined;
  /** `remove` does not see a job that another process has just put in the place of one of these. */
  readonly cancelled: Named[];
  /** These take their keys from the jobs that stay. */
  readonly free: (Sql | undefined)[];
  readonly added: NewRow[];
  /** Those of `added` that are stored only if their key is free. */
  readonly unique: NewRow[];
}

function netEffectOf(changes: readonly Change[], now: Sql, keep: number): NetEffect {
  const [removed, replaced] = [new Map<string, Named>(), new Map<string, Named>()];
  const rows = new Map<unknown, NewRow>();
  for (const change of changes) {
    const subject = subjectOf(change);
    const [name, row] = [nameOf(subject), 'add' in change ? change.add : undefined];
    if (revokes(change)) {
      removed.set(name, subject);
      rows.delete(name);
    }
    if (row?.replaces) replaced.set(name, row);
    if (row && !rows.has(name)) rows.set(row.name === undefined ? change : name, row);
  }
  const added = [...rows.values()];
  const unique = added.filter(({ name, replaces }) => name !== undefined && !replaces);
  const free = [
    forAny([...replaced.values()], supersede),
    forAny(unique, (names) => expireNames(names, sql`${now} - ${keep}`)),
  ];
  const cancelled = changes.flatMap((change) => ('cancel' in change ? change.cancel : []));
  return { remove: forAny([...removed.values()], removeRevocable), cancelled, free, added, unique };
}

/** Makes all these changes as if in their order, or fails its transaction. It tells no results. */
export function allOrNothing(
  changes: readonly Change[],
  now: Sql,
  keep: number,
): (Sql | undefined)[] {
  const { remove, cancelled, free, added } = netEffectOf(changes, now, keep);
  const insert = forAny(added, (rows) => insertJobs(rows, now, true));
  return [remove, forAny(cancelled, guardRemoved), ...free, insert];
}

/** Enqueues and cancellations as statements of one transaction. No two of them may have one id and key. */
export class ChangeSet {
  readonly statements: readonly (Sql | undefined)[];
  readonly #changes: readonly Change[];
  readonly #remove: Sql | undefined;
  readonly #insert: Sql | undefined;
  readonly #find: Sql | undefined;
  readonly #findMissed: Sql | undefined;

  constructor(changes: readonly Change[], now: Sql, keep: number) {
    const { remove, cancelled, free, added, unique } = netEffectOf(changes, now, keep);
    this.#changes = changes;
    this.statements = [
      (this.#remove = remove),
      ...free,
      (this.#insert = forAny(added, (rows) => insertJobs(rows, now, false))),
      (this.#find = forAny(unique, findNamed)),
      (this.#findMissed = forAny(cancelled, findRevocable)),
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
