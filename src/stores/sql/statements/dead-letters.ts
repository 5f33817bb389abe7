import { NOW, sql, type Sql } from '../statement';
import { IS_DEAD, JOBS } from '../tables';

export interface LetterRow {
  readonly sequence: number;
  readonly wake: number;
  readonly body: string;
  readonly outcome: string | null;
}

export type LetterPlace = Pick<LetterRow, 'sequence' | 'wake'>;

/** Few, since each may be large. */
const LETTERS_A_PAGE = 20;

export const LAST_LETTER = sql`SELECT sequence, wake FROM ${JOBS} WHERE ${IS_DEAD} ORDER BY wake DESC, sequence DESC LIMIT 1`;

export function lettersBetween(after: LetterPlace, last: LetterPlace): Sql {
  return sql`SELECT sequence, wake, body, outcome FROM ${JOBS}
    WHERE ${IS_DEAD} AND (wake, sequence) > (${after.wake}, ${after.sequence}) AND (wake, sequence) <= (${last.wake}, ${last.sequence})
    ORDER BY wake, sequence LIMIT ${LETTERS_A_PAGE}`;
}

/** Gives the letter's `lane`. Its sequence is old, so only a later millisecond puts it at the end of its group. */
export function requeueLetter(sequence: number): Sql {
  return sql`UPDATE ${JOBS} SET state = CASE WHEN lane IS NULL THEN 'ready' ELSE 'queued' END,
      due = ${NOW} + 1, wake = NULL, claim = NULL, outcome = NULL, replaced = 0, failed = 0, crashed = 0, lost = 0, cleared = 0
    WHERE sequence = ${sequence} AND state = 'dead' RETURNING lane`;
}

export function removeLetter(sequence: number): Sql {
  return sql`DELETE FROM ${JOBS} WHERE sequence = ${sequence} AND state = 'dead' RETURNING sequence`;
}
