import { writeSync } from 'node:fs';
import { noteOutputError, outputError, print, withControlsEscaped } from './output';

/** So few writes cost nothing, so a short run gives up no guarantee for speed. */
const WRITTEN_SINGLY = 1_000;
const GATHER_MILLISECONDS = 1;
const NOTHING = Buffer.alloc(0);

/**
 * Joins the lines that come within a millisecond into one write, since a write costs more than a
 * quick handler. They go out as soon as the process waits for anything, and when it exits.
 */
export class GatheredOutput {
  readonly #beforeWrite: () => void;
  #count = 0;
  #text = '';
  /** What a full pipe did not take. It comes before `#text`. */
  #rest = NOTHING;
  #due = 0;
  #whenIdle: NodeJS.Immediate | undefined;

  constructor(beforeWrite: () => void) {
    this.#beforeWrite = beforeWrite;
    process.on('exit', () => {
      const pause = new Int32Array(new SharedArrayBuffer(4));
      while (!this.writeWhatFits()) Atomics.wait(pause, 0, 0, 5);
    });
  }

  /** Returns whether it is time to `flush`. */
  add(line: string): boolean {
    this.#text += line;
    if (++this.#count <= WRITTEN_SINGLY || performance.now() >= this.#due) return true;
    this.#whenIdle ??= setImmediate(() => {
      this.#whenIdle = undefined;
      this.writeWhatFits();
    });
    return process.stdout.isTTY;
  }

  /** Resolves once all has gone, so that a slow reader slows the run. */
  async flush(): Promise<void> {
    const output = this.#take();
    if (output.length > 0) await print(output);
    this.#due = performance.now() + GATHER_MILLISECONDS;
  }

  /** For use while a handler runs, which may exit before a queued write. Returns whether all went. */
  writeWhatFits(): boolean {
    const output = this.#take();
    if (output.length === 0 || outputError()) return true;
    try {
      this.#rest = output.subarray(writeSync(process.stdout.fd, output));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EAGAIN') this.#rest = output;
      else noteOutputError(error as Error);
    }
    return this.#rest.length === 0;
  }

  #take(): Buffer<ArrayBuffer> {
    const [rest, text] = [this.#rest, this.#text];
    if (rest.length === 0 && text === '') return NOTHING;
    [this.#rest, this.#text] = [NOTHING, ''];
    this.#beforeWrite();
    const bytes = Buffer.from(withControlsEscaped(text));
    return rest.length === 0 ? bytes : Buffer.concat([rest, bytes]);
  }
}
