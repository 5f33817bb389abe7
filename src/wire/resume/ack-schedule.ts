// Acknowledgements are few, since a large room's would otherwise cost as much as its pushes.
const MOST_FRAMES = 256;
const MOST_BYTES = 32 * 1024;
const MOST_MILLISECONDS = 1000;

/** Says when the frames that have arrived are due to be acknowledged. */
export class AckSchedule {
  readonly #onDue: () => void;
  #owedFrames = 0;
  #owedBytes = 0;
  #isOwed = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(onDue: () => void) {
    this.#onDue = onDue;
  }

  add(bytes: number): void {
    this.#owedBytes += bytes;
    if (++this.#owedFrames >= MOST_FRAMES || this.#owedBytes >= MOST_BYTES) this.#onDue();
    else this.soon();
  }

  /** One is due within a second, though no frame may have come. */
  soon(): void {
    this.#isOwed = true;
    if (this.#timer) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      if (this.#isOwed) this.#onDue();
    }, MOST_MILLISECONDS);
    this.#timer.unref?.();
  }

  /** The other end has been told the count. */
  settle(): void {
    this.#owedFrames = this.#owedBytes = 0;
    this.#isOwed = false;
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
