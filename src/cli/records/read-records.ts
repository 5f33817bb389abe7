import { decodeText } from './decode-text';
import type { InputRecord, RecordLimits } from './record';
import { RecordSplitter } from './record-splitter';

/** The records of a longer piece would outlive a collection, and make the heap grow. */
const PIECE_LENGTH = 2048;

/** Gives a few records at a time, and reads on only when asked for more. */
export async function* readRecords(
  chunks: AsyncIterable<Buffer>,
  limits: RecordLimits,
): AsyncGenerator<InputRecord[], void> {
  const splitter = new RecordSplitter(limits);
  for await (const text of decodeText(chunks)) {
    for (let start = 0, end = 0; start < text.length; start = end) {
      end = text.indexOf('\n', start + PIECE_LENGTH) + 1 || text.length;
      yield splitter.push(text.slice(start, end));
    }
  }
  yield splitter.end();
}
