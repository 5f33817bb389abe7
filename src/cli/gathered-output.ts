import { writeSync } from 'node:fs';
import { noteOutputError, outputError, print, withControlsEscaped } from './output';

/** So few writes cost nothing, so a short run gives up no guarantee for speed. */
const WRITTEN_SINGLY = 1_000;
const GATHER_MILLISECONDS = 1;
/** More text than this would outlive a collection, and make the heap grow. */
const LONGEST_TEXT = 512;
const BUFFER_BYTES = 64 * 1024;

/**
 * Joins the lines that come within a millisecond into one write, since a write costs more than a
 * quick handler. They go out as soon as the process waits for anything, and when it exits.
 */
export class GatheredOutput {
  readonly #beforeWrite: () => void;
  readonly #isWatched = process.stdout.isTTY;
  #count = 0;
  /** What waits to be written is the first `#size` bytes of the buffer, and then the text. */
  #buffer = Buffer.allocUnsafe(BUFFER_BYTES);
  #size = 0;
  #text = '';
  #due = 0;
  #isAwaitingIdle = false;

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
    if (this.#text.length > LONGEST_TEXT) this.#encode();
    if (++this.#count <= WRITTEN_SINGLY || performance.now() >= this.#due) return true;
    if (!this.#isAwaitingIdle) {
      this.#isAwaitingIdle = true;
      setImmediate(() => {
        this.#isAwaitingIdle = false;
        this.writeWhatFits();
      });
    }
    return this.#isWatched;
  }

  /** Resolves once all has gone, so that a slow reader slows the run. Add nothing until then. */
  async flush(): Promise<void> {
    const output = this.#take();
    if (output.length > 0) await print(output);
    this.#due = performance.now() + GATHER_MILLISECONDS;
  }

  /** For use while a handler runs, which may exit before a queued write. Returns whether all went. */
  writeWhatFits(): boolean {
    const output = this.#take();
    if (output.length === 0 || outputError()) return true;
    let written = 0;
    try {
      written = writeSync(process.stdout.fd, output);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') noteOutputError(error as Error);
    }
    this.#size = output.copy(this.#buffer, 0, written);
    return this.#size === 0;
  }

  #encode(): void {
    const text = withControlsEscaped(this.#text);
    const most = this.#size + text.length * 3;
    if (most > this.#buffer.length)
      this.#buffer = Buffer.concat([this.#buffer], most + BUFFER_BYTES);
    this.#size += this.#buffer.write(text, this.#size);
    this.#text = '';
  }

  #take(): Buffer {
    this.#encode();
    const output = this.#buffer.subarray(0, this.#size);
    this.#size = 0;
    if (output.length > 0) this.#beforeWrite();
    return output;
  }
}
