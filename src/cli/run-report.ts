import type { MessageResponse } from '../index';
import { GatheredOutput } from './gathered-output';
import { resultLine } from './result-line';
import { counted, paint, say } from './terminal';

const PROGRESS_MILLISECONDS = 250;
const CLEAR_LINE = '\r\x1b[K';
const MOST_NOTICES = 10;

/** Prints the results of a run, with its progress and its count where a person is watching. */
export class RunReport {
  succeeded = 0;
  failed = 0;
  /** Failures that no controller meant: bad records and `INTERNAL`. */
  faults = 0;
  readonly #fraction: () => number | undefined;
  readonly #output = new GatheredOutput(() => this.#clearProgress());
  readonly #writeError = process.stderr.write.bind(process.stderr);
  #nextProgress = Infinity;
  #progress = '';
  #isProgressShown = false;
  #notices = 0;

  /** `fraction` tells how much of the input has been read, where its size is known. */
  constructor(fraction: () => number | undefined) {
    this.#fraction = fraction;
    // What a controller logs comes after the earlier results, and on a clear line.
    process.stderr.write = (...parameters: unknown[]): boolean => {
      this.#output.writeWhatFits();
      this.#clearProgress();
      return this.#writeError(...(parameters as [string]));
    };
  }

  /** A short run shows no progress, however long its start-up took. */
  begin(): void {
    this.#nextProgress = performance.now() + PROGRESS_MILLISECONDS;
  }

  /** Returns whether it is time to `flush`. */
  add(id: unknown, response: MessageResponse, isBadRecord: boolean): boolean {
    const { text, shown } = resultLine(id, response);
    if (shown.ok) this.succeeded++;
    else this.failed++;
    if (isBadRecord || (!shown.ok && shown.error.code === 'INTERNAL')) this.faults++;
    return this.#output.add(text);
  }

  /** Tells of something odd in a record that still runs. */
  notice(text: string): void {
    if (++this.#notices <= MOST_NOTICES) say(text);
  }

  async flush(): Promise<void> {
    await this.#output.flush();
    if (!process.stderr.isTTY || process.env.TERM === 'dumb') return;
    if (performance.now() >= this.#nextProgress) this.#updateProgress();
    if (this.#progress === '') return;
    // The reader of a pipe may print a result later still: that must start at the margin.
    this.#writeError(`${CLEAR_LINE}${this.#progress}\r`);
    this.#isProgressShown = true;
  }

  async finish(): Promise<void> {
    await this.#output.flush();
    const untold = this.#notices - MOST_NOTICES;
    if (untold > 0) say(`The same holds for ${counted(untold, 'more record')}.`);
    if (!process.stderr.isTTY) return;
    const total = counted(this.succeeded + this.failed, 'message');
    const count = `${total}: ${this.succeeded.toLocaleString('en-US')} succeeded, ${this.failed.toLocaleString('en-US')} failed`;
    process.stderr.write(`${paint('bold', count, process.stderr)}\n`);
  }

  /** However the run ended, all its results go out and no progress stays behind. */
  async close(): Promise<void> {
    await this.#output.flush();
    this.#clearProgress();
  }

  #clearProgress(): void {
    if (this.#isProgressShown) this.#writeError(CLEAR_LINE);
    this.#isProgressShown = false;
  }

  #updateProgress(): void {
    const fraction = this.#fraction();
    const share = fraction === undefined ? '' : `, ${Math.floor(fraction * 100)}% read`;
    const text = `… ${counted(this.succeeded + this.failed, 'message')}${share}`;
    this.#progress = paint('dim', text, process.stderr);
    this.#nextProgress = performance.now() + PROGRESS_MILLISECONDS;
  }
}
