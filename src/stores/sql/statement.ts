/** A value, a list to join with commas, or more SQL. */
type Part = string | number | null | Sql | readonly Sql[];

export interface Dialect {
  readonly name: 'sqlite' | 'postgres';
  table(name: string): string;
  /** What stands for a value in the text. */
  value(value: string | number): string;
}

/** A statement, or a piece of one. No value becomes a part of it but through its dialect. */
export class Sql {
  readonly render: (dialect: Dialect) => string;

  constructor(render: (dialect: Dialect) => string) {
    this.render = render;
  }
}

function renderPart(part: Part, dialect: Dialect): string {
  if (part instanceof Sql) return part.render(dialect);
  if (part === null) return 'NULL';
  if (typeof part === 'object') return part.map((each) => each.render(dialect)).join(', ');
  return dialect.value(part);
}

export function sql(texts: TemplateStringsArray, ...parts: Part[]): Sql {
  return new Sql((dialect) =>
    parts.reduce<string>(
      (text, part, index) => text + renderPart(part, dialect) + texts[index + 1],
      texts[0] as string,
    ),
  );
}

// All in which the two databases' statements differ is below, or in a migration.

export function either(pieces: Record<Dialect['name'], Sql>): Sql {
  return new Sql((dialect) => pieces[dialect.name].render(dialect));
}

export function table(name: string): Sql {
  return new Sql((dialect) => dialect.table(name));
}

function timeBy(postgresClock: Sql): Sql {
  return either({
    sqlite: sql`CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)`,
    postgres: sql`floor(extract(epoch FROM ${postgresClock}()) * 1000)::bigint`,
  });
}

/**
 * Milliseconds since 1970, by the database's clock. On Postgres it is when the whole transaction arrived,
 * so one that has waited for a lock may have an earlier time than the one before it.
 */
export const NOW = timeBy(sql`statement_timestamp`);

/** The very moment, which no index can be searched by. */
export const THIS_MOMENT = timeBy(sql`clock_timestamp`);

export const LEAST = either({ sqlite: sql`min`, postgres: sql`least` });
export const GREATEST = either({ sqlite: sql`max`, postgres: sql`greatest` });

/** A row may be locked for long by a transaction of the user's, which no worker must wait for. */
export const SKIP_LOCKED = either({ sqlite: sql``, postgres: sql`FOR UPDATE SKIP LOCKED` });

export const LOCKED = either({ sqlite: sql``, postgres: sql`FOR UPDATE` });

/** Where a row lies, which is the quickest way back to it. A row that has just been changed is not found there. */
export const ROW = either({ sqlite: sql`rowid`, postgres: sql`ctid` });

/** Postgres might run an `IN` again for each row, and so pass its limit. */
export function among(query: Sql): Sql {
  return either({ sqlite: sql`IN (${query})`, postgres: sql`= ANY (ARRAY(${query}))` });
}

type Columns<Row> = { [Name in keyof Row]-?: 'text' | 'bigint' };

/** Rows to select from. They travel as one value, so a statement's text does not grow with them. */
export function given<Row extends object>(rows: readonly Row[], columns: Columns<Row>): Sql {
  const names = Object.entries<string>(columns);
  const list = (describe: (name: string, type: string) => string): Sql =>
    new Sql(() => names.map(([name, type]) => describe(name, type)).join(', '));
  const json = JSON.stringify(rows);
  return either({
    sqlite: sql`(SELECT ${list((name) => `value ->> '${name}' AS ${name}`)} FROM json_each(${json})) AS given`,
    postgres: sql`json_to_recordset(${json}) AS given (${list((name, type) => `${name} ${type}`)})`,
  });
}

/** A statement for no rows is left out. */
export function forAny<Row>(
  rows: readonly Row[],
  statement: (rows: readonly Row[]) => Sql,
): Sql | undefined {
  return rows.length > 0 ? statement(rows) : undefined;
}
