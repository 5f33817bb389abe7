import { decodeText } from './decode-text';
import type { InputRecord, RecordLimits } from './record';
import { RecordSplitter } from './record-splitter';

/** Gives the records of each chunk together, and reads on only when asked for more. */
export async function* readRecords(
  chunks: AsyncIterable<Buffer>,
  limits: RecordLimits,
): AsyncGenerator<InputRecord[], void> {
  const splitter = new RecordSplitter(limits);
  for await (const text of decodeText(chunks)) yield splitter.push(text);
  yield splitter.end();
}
