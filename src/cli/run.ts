import { open } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { Cancellation } from '../core/cancellation';
import { backendOf } from '../core/dispatch/backend';
import { cancelledError } from '../core/messages/refusals';
import { describeCause } from '../core/messages/cause';
import type { ItemSink } from '../core/streams/item-sink';
import { isLastItem } from '../core/streams/stream-reader';
import {
  failure,
  success,
  type FrontController,
  type MessageResponse,
  type Session,
} from '../index';
import { withApp, type AppFlags } from './app';
import { messagePicker, type FieldFlags } from './message-fields';
import { outputError } from './output';
import { readRecords } from './records/read-records';
import type { RecordLimits, RecordProblem } from './records/record';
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
    // Larger chunks would outlive collections, and be freed late.
    const stream = handle.createReadStream({ highWaterMark: 32 * 1024 });
    return { stream, fraction: () => (stats.size > 0 ? stream.bytesRead / stats.size : undefined) };
  } catch (cause) {
    const isMissing = (cause as NodeJS.ErrnoException).code === 'ENOENT';
    const reason = isMissing ? 'it does not exist' : describeCause(cause);
    throw new Error(`Cannot read ${file}: ${reason}. Give a file of messages.`, { cause });
  }
}

function refusal({ code, message }: RecordProblem, line: number): MessageResponse {
  return failure(code, `Line ${line}: ${message}`, { line });
}

/** Prints the items of one stream after another, each as it comes. */
class PrintedItems implements ItemSink {
  readonly signal = new Cancellation();
  isOpen = false;
  readonly #report: RunReport;
  #id: unknown;

  constructor(report: RunReport) {
    this.#report = report;
  }

  expect(id: unknown): void {
    this.#id = id;
    this.isOpen = false;
  }

  open(): void {
    this.isOpen = true;
  }

  write(item: unknown): Promise<void> {
    if (outputError()) throw cancelledError();
    this.#report.add(this.#id, success(item), false);
    return this.#report.flush();
  }

  /** A plain message is left to finish, but a stream might never. */
  interrupt(): void {
    if (this.isOpen) this.signal.abort();
  }
}

async function dispatchInput(
  front: FrontController,
  input: Input,
  report: RunReport,
  flags: RunFlags,
  stop: StopSignal,
): Promise<number> {
  const pickMessage = messagePicker(flags);
  // The input plays the part of one connection, so a recorded conversation can be replayed.
  const session: Session = { signal: new AbortController().signal, notify: () => false };
  const backend = backendOf(front);
  const items = new PrintedItems(report);
  void stop.received.then(() => items.interrupt());
  report.begin();
  for await (const records of readRecords(input.stream, flags)) {
    for (const record of records) {
      // Messages have effects, so none runs once its result would go unseen.
      if (outputError() || stop.status) return stop.status ?? 1;
      const message = pickMessage(record);
      if (message.problem) {
        if (report.add(null, refusal(message.problem, record.line), true)) await report.flush();
        continue;
      }
      const { id, payload, meta, notice } = message;
      if (notice) report.notice(`Line ${record.line}: ${notice}.`);
      items.expect(id);
      const { signal } = items;
      const response = await backend.dispatch(id, payload, { meta, session, signal, items });
      if (response.ok && !isLastItem(response, items.isOpen)) continue;
      if (report.add(id, response, false)) await report.flush();
    }
    // Whoever sends the input may wait for the results so far before sending more.
    await report.flush();
  }
  await report.finish();
  return (flags.allowRefusals ? report.faults : report.failed) > 0 ? 1 : 0;
}

export async function run(
  folder: string,
  file: string | undefined,
  flags: RunFlags,
): Promise<number> {
  const input = await openInput(file);
  const report = new RunReport(input.fraction);
  try {
    return await withApp(folder, flags, (front, _, stop) =>
      Promise.race([dispatchInput(front, input, report, flags, stop), stop.received]),
    );
  } finally {
    await report.close();
  }
}
