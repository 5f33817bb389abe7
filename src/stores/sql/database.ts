import type { Sql } from './statement';

/** The rows of each statement of a transaction. */
export type Results = <Row>(statement: Sql | undefined) => Row[];

export interface Terms {
  /** Whether it only reads. */
  readonly isReading?: boolean;
  /** Whether it may not run beside another that says so, in any process. */
  readonly isExclusive?: boolean;
  /** Whether workers should look for jobs once it has committed. */
  readonly wakesWorkers?: boolean;
  /** Whether it should fail with `Contended` rather than wait for a row that another has locked. */
  readonly isImpatient?: boolean;
  /** Whether it does no harm if the database forgets it in a crash. Its commit then waits for no disk. */
  readonly isFleeting?: boolean;
  /** A transaction of the user's, to run in. */
  readonly within?: object | undefined;
}

/** An impatient transaction has met a lock, or a key that another has just taken, and has changed nothing. */
export class Contended extends Error {}

/** A guard has found that a key or a job is no longer held, and its transaction has changed nothing. */
export class HoldLost extends Error {
  /** Both databases name the constraint that a guard breaks. */
  static isToldBy(problem: string): boolean {
    return problem.includes('pigeonhole_hold_is_lost');
  }
}

/**
 * SQLite or Postgres. A transaction is a list of statements that is known ahead, so no lock is
 * held while this process waits, is busy or is paused.
 */
export interface Database {
  /** Milliseconds between an idle worker's looks for jobs that it was not told of. */
  readonly pollInterval: number;
  /** Throws if it cannot run statements in this transaction of the user's. */
  checkTransaction(transaction: unknown): void;
  /** Resolves after a durable commit. Rejects with a `MessageError`, whose code is `TIMEOUT` if it may have committed. */
  run(statements: readonly (Sql | undefined)[], terms?: Terms): Promise<Results>;
  /** Tells of other processes' transactions that wake workers, where it can. Returns a function that stops it. */
  listen(onWake: () => void): () => void;
  close(): Promise<void>;
}

export function resultsOf(statements: readonly Sql[], rows: readonly unknown[][]): Results {
  return <Row>(statement: Sql | undefined) =>
    (rows[statements.indexOf(statement as Sql)] ?? []) as Row[];
}

export async function read<Row>(database: Database, statement: Sql): Promise<Row[]> {
  return (await database.run([statement], { isReading: true }))<Row>(statement);
}
