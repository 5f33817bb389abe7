import { open } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { describeCause } from '../core/startup-error';
import { failure, type FrontController, type Session } from '../index';
import { withApp, type AppFlags } from './app';
import { pickMessage, type FieldFlags } from './message-fields';
import { outputError } from './output';
import { readRecords } from './records/read-records';
import type { RecordLimits } from './records/record';
import { RunReport } from './run-report';
import type { StopSignal } from './stop-signal';
import { say } from './terminal';

export interface RunFlags extends AppFlags, FieldFlags, RecordLimits {
  allowRefusals?: boolean;
}

interface Input {
  stream: Readable;
  fraction: () => number | undefined;
}

async function openInput(file: string | undefined): Promise<Input> {
  if (file === undefined || file === '-') {
    if (process.stdin.isTTY) say('Type one message a line, such as {"id": 100}. Ctrl+D ends.');
    return { stream: process.stdin, fraction: () => undefined };
  }
  try {
    const handle = await open(file);
    const stats = await handle.stat();
    if (stats.isDirectory()) throw new Error('it is a folder');
    // The records of a larger chunk would outlive a collection, and make the heap grow.
    const stream = handle.createReadStream({ highWaterMark: 2048 });
    return { stream, fraction: () => (stats.size > 0 ? stream.bytesRead / stats.size : undefined) };
  } catch (cause) {
    const isMissing = (cause as NodeJS.ErrnoException).code === 'ENOENT';
    const reason = isMissing ? 'it does not exist' : describeCause(cause);
    throw new Error(`Cannot read ${file}: ${reason}. Give a file of messages.`, { cause });
  }
}

async function dispatchInput(
  front: FrontController,
  input: Input,
  flags: RunFlags,
  stop: StopSignal,
): Promise<number> {
  const report = new RunReport(input.fraction);
  // The input plays the part of one connection, so a recorded conversation can be replayed.
  const session: Session = { signal: new AbortController().signal, notify: () => false };
  for await (const records of readRecords(input.stream, flags)) {
    for (const record of records) {
      // Messages have effects, so none runs once its result would go unseen.
      if (outputError() || stop.status) return stop.status ?? 1;
      const message = pickMessage(record, flags);
      if (message.problem) {
        const { line } = record;
        const refusal = failure(message.problem.code, `Line ${line}: ${message.problem.message}`, {
          line,
        });
        await report.add(null, refusal, true);
      } else {
        const { id, payload, meta } = message;
        await report.add(id, await front.dispatch(id as string, payload, { meta, session }), false);
      }
    }
  }
  report.finish();
  return (flags.allowRefusals ? report.faults : report.failed) > 0 ? 1 : 0;
}

export async function run(
  folder: string,
  file: string | undefined,
  flags: RunFlags,
): Promise<number> {
  const input = await openInput(file);
  return withApp(folder, flags, (front, _, stop) =>
    Promise.race([dispatchInput(front, input, flags, stop), stop.received]),
  );
}
