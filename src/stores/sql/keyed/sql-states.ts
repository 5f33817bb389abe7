import type { Id } from '../../../core/messages/id';
import { MessageError } from '../../../core/messages/message-error';
import { describeCause } from '../../../core/messages/cause';
import type { NewJob } from '../../../core/store/jobs';
import type {
  Fields,
  Lease,
  StateCount,
  StateKey,
  StateStore,
  StateSummary,
} from '../../../core/store/state-store';
import { cancelling, enqueuing } from '../changes';
import { read, type Database } from '../database';
import type { IntakeTerms } from '../intake';
import { textOf, tokenOf } from '../job-row';
import { COUNT_STATES, findState, statesAfter, type SummaryRow } from '../statements/states';
import { fieldsFromStored, fieldsToStored } from '../stored-value';
import type { PackedChange } from './lease';
import { Leases } from './leases';

/** The most characters in the state of one key. Each message reads all of it. */
const MOST_STATE = 1024 * 1024;

/** The state of keyed controllers in SQLite or Postgres. */
export class SqlStates implements StateStore {
  readonly #database: Database;
  readonly #leases: Leases;

  constructor(database: Database, terms: IntakeTerms) {
    this.#database = database;
    this.#leases = new Leases(database, terms);
  }

  encode(fields: Fields, owner: string): string {
    return fieldsToStored(fields, `${owner}.`);
  }

  checkSize(text: string): void {
    if (text.length <= MOST_STATE) return;
    const sizeOf = (field: [string, unknown]): number => fieldsToStored([field]).length;
    const [largest] = [...fieldsFromStored(text)].reduce((first, second) =>
      sizeOf(second) > sizeOf(first) ? second : first,
    );
    const problem = `The state would pass its limit of ${MOST_STATE} characters: keep less in ${largest}, or spread it over more keys`;
    throw new MessageError('TOO_LARGE', problem, { limit: MOST_STATE });
  }

  decode(text: string): Fields {
    try {
      return fieldsFromStored(text);
    } catch (cause) {
      const problem = `The stored state of this key is unreadable: ${describeCause(cause)}`;
      throw new TypeError(`${problem}. Mend or delete its row in the table states.`, { cause });
    }
  }

  packJob(job: NewJob): PackedChange {
    const change = enqueuing(job);
    return { change, size: change.add.body.length };
  }

  packCancellation(id: Id, key: string): PackedChange {
    return { change: cancelling(id, key), size: 0 };
  }

  take(key: StateKey, isWanted: () => boolean): Promise<Lease | undefined> {
    return this.#leases.take(key, isWanted);
  }

  async counts(): Promise<StateCount[]> {
    const rows = await read<StateCount>(this.#database, COUNT_STATES);
    return rows.map(({ name, keys }) => ({ name: textOf(name), keys }));
  }

  async *summaries(name: string): AsyncGenerator<StateSummary, void> {
    for (let after: string | undefined = ''; after !== undefined;) {
      const rows: SummaryRow[] = await read(this.#database, statesAfter(tokenOf(name), after));
      for (const { key, size, saved } of rows)
        yield { key: textOf(key), size, savedAt: new Date(saved) };
      after = rows.at(-1)?.key;
    }
  }

  async peek({ name, key }: StateKey): Promise<string | undefined> {
    const [row] = await read<{ fields: string }>(
      this.#database,
      findState(tokenOf(name), tokenOf(key)),
    );
    return row?.fields;
  }

  close(): Promise<void> {
    return this.#leases.close();
  }
}
