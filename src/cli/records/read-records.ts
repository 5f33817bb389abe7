import { TextDecoding } from './decode-text';
import type { InputRecord, RecordLimits } from './record';
import { RecordSplitter } from './record-splitter';

/** The records of a longer piece would outlive a collection, and make the heap grow. */
const PIECE_BYTES = 1024;

/** Gives the records of each chunk together. They are parsed a few at a time, as they are taken. */
export async function* readRecords(
  chunks: AsyncIterable<Buffer>,
  limits: RecordLimits,
): AsyncGenerator<Iterable<InputRecord>, void> {
  const [decoding, splitter] = [new TextDecoding(), new RecordSplitter(limits)];
  function* recordsOf(chunk: Buffer): Generator<InputRecord> {
    for (let start = 0, end; start < chunk.length; start = end) {
      // Whole lines are the quickest to read.
      end = chunk.indexOf(0x0a, start + PIECE_BYTES) + 1 || chunk.length;
      yield* splitter.push(decoding.push(chunk.subarray(start, end)));
    }
  }
  for await (const chunk of chunks) yield recordsOf(chunk);
  yield [...splitter.push(decoding.end()), ...splitter.end()];
}
