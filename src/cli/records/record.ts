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
  { line: number; value: unknown; problem?: undefined } | { line: number; problem: RecordProblem };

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
    return { line, value: JSON.parse(text) };
  } catch (error) {
    return { line, problem: badRecord(`it is not valid JSON (${(error as Error).message})`) };
  }
}
