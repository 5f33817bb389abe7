import { hasBadBytes } from './decode-text';

export interface RecordLimits {
  maxBytes: number;
  maxDepth: number;
}

export interface RecordProblem {
  code: 'BAD_RECORD' | 'TOO_LARGE';
  message: string;
}

/** One record of the input, or what is wrong with it. `line` is where it starts. */
export type InputRecord =
  | { line: number; value: unknown; text: string; problem?: undefined }
  | { line: number; problem: RecordProblem };

export function badRecord(message: string): RecordProblem {
  return { code: 'BAD_RECORD', message };
}

export function parseRecord(text: string, line: number): InputRecord {
  if (hasBadBytes(text)) {
    const message =
      'it holds bytes that are not UTF-8 or UTF-16, perhaps from a legacy code page: save the file as UTF-8';
    return { line, problem: badRecord(message) };
  }
  try {
    return { line, value: JSON.parse(text), text };
  } catch (error) {
    return { line, problem: badRecord(`it is not valid JSON (${(error as Error).message})`) };
  }
}

/** The brackets in strings count too, so this is quick and may say yes in vain. */
function mayBeDeeperThan(text: string, levels: number): boolean {
  return text.length > levels * 2 && (text.match(/[[{]/g)?.length ?? 0) > levels;
}

/** The record of a line that is one good object, well within the limits, as nearly all lines are. */
export function parsePlainLine(
  text: string,
  line: number,
  { maxBytes, maxDepth }: RecordLimits,
): InputRecord | undefined {
  if (text.charCodeAt(text.length - 1) !== 0x7d || text.length * 3 > maxBytes) return undefined;
  if (text.includes('\r') || mayBeDeeperThan(text, maxDepth)) return undefined;
  const record = parseRecord(text, line);
  return record.problem ? undefined : record;
}
