import type { Mark } from '../protocol';

/** Every JSON reader passes over these, so a server that does not know them sees none. */
export const MARKS = { moves: '\t', resumes: '\t\t' };

export function withMark(json: string, mark: Mark | undefined): string {
  return mark ? json + MARKS[mark] : json;
}
