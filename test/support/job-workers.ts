import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jsonLines, launch, ROOT, temporaryFolder } from './project';
import { sleep, until } from './waiting';

/** Worker processes on one store, and what they have noted. */
export function workersOn(address, options) {
  const ledger = join(temporaryFolder(), 'ledger');
  writeFileSync(ledger, '');
  const file = join(ROOT, 'test/fixtures/job-worker.cjs');
  const entries = () => jsonLines(readFileSync(ledger, 'utf8').replace(/[^\n]*$/, ''));
  return {
    startWorker: () => launch(process.execPath, [file, address, ledger, JSON.stringify(options)]),
    starts: () => entries().filter(({ started }) => started),
    ended: () => new Set(entries().flatMap(({ number, ended }) => (ended ? number : []))),
  };
}

/** Each look reads the whole ledger, so it looks seldom. */
export const untilSlowly = (condition) => until(() => sleep(100).then(condition), 150_000);
