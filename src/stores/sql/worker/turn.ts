import type { Database, Results, Terms } from '../database';
import type { Sql } from '../statement';

/** One transaction of a worker. Each of its parts adds what it has to say, and reads its own answers. */
export class Turn {
  readonly statements: Sql[] = [];
  readonly terms: { -readonly [Name in keyof Terms]: Terms[Name] } = { isReading: true };
  readonly #readers: ((results: Results) => void)[] = [];

  read(...statements: Sql[]): void {
    this.statements.push(...statements);
  }

  write(...statements: Sql[]): void {
    this.statements.push(...statements);
    this.terms.isReading = false;
  }

  /** For what only one worker may do at a time. */
  writeAlone(...statements: Sql[]): void {
    this.write(...statements);
    this.terms.isExclusive = true;
  }

  afterCommit(reader: (results: Results) => void): void {
    this.#readers.push(reader);
  }

  async run(database: Database): Promise<void> {
    const results = await database.run(this.statements, this.terms);
    for (const reader of this.#readers) reader(results);
  }
}
