import { NOW, sql, type Sql } from './statement';

/** The time by which one store's jobs fall due. A drain may put it ahead of the database's. */
export class JobClock {
  ahead = 0;

  get now(): Sql {
    return sql`(${NOW} + ${this.ahead})`;
  }
}
