const [LINE_FEED, RETURN, QUOTE, HASH, STAR, SLASH] = [0x0a, 0x0d, 0x22, 0x23, 0x2a, 0x2f];
const [BACKSLASH, OPEN_BRACE] = [0x5c, 0x7b];

/** After one of these, a slash and a star belong to a path in a stray line, as in `src/*.ts`. */
const IN_PATH = /[a-z_.*~-]/i;

/** Takes comments out of JSON that comes in pieces. Line ends stay, so lines keep their numbers. */
export class CommentFilter {
  /** How many line ends the block comment that is still open has held, if there is one. */
  openLines: number | undefined;
  /** Block comments nest, so that one around another still hides all that it encloses. */
  #depth = 0;
  #isInLineComment = false;
  #isInString = false;
  #isEscaped = false;
  /** In a block comment, quotes count only after a brace: there they are a record's, not prose. */
  #hasBrace = false;
  #previous = LINE_FEED;
  #beforePrevious = LINE_FEED;
  /** A slash at the end of a piece, which the next piece may make a comment's. */
  #held = '';

  push(piece: string): string {
    const text = this.#held + piece;
    let index = this.#held.length;
    if (!this.#isHiding && !text.includes('/') && !text.includes('#')) {
      // No string outlasts its line, so only the last line has anything to teach.
      index = Math.max(index, text.lastIndexOf('\n'));
    }
    let [kept, start] = ['', 0];
    for (; index < text.length; index++) {
      const code = text.charCodeAt(index);
      const wasHiding = this.#isHiding;
      this.#take(code);
      if (wasHiding) {
        if (code === LINE_FEED || code === RETURN) kept += text[index];
        start = index + 1;
      } else if (this.#isHiding) {
        kept += `${text.slice(start, code === HASH ? index : index - 1)} `;
        start = index + 1;
      }
    }
    this.#held = this.#previous === SLASH && !this.#isHiding && !this.#isInString ? '/' : '';
    return kept + text.slice(start, text.length - this.#held.length);
  }

  end(): string {
    return this.#held;
  }

  get #isHiding(): boolean {
    return this.#isInLineComment || this.#depth > 0;
  }

  #take(code: number): void {
    const previous = this.#previous;
    let isSpent = false;
    if (code === LINE_FEED || code === RETURN) {
      this.#isInLineComment = this.#isInString = this.#isEscaped = this.#hasBrace = false;
      if (this.openLines !== undefined && (code === RETURN || previous !== RETURN))
        this.openLines++;
    } else if (this.#isInString) {
      this.#isInString = this.#isEscaped || code !== QUOTE;
      this.#isEscaped = !this.#isEscaped && code === BACKSLASH;
    } else if (this.#isInLineComment) return;
    else if (code === QUOTE) this.#isInString = this.#depth === 0 || this.#hasBrace;
    else if (code === OPEN_BRACE) this.#hasBrace = this.#depth > 0;
    else if (code === STAR && previous === SLASH) isSpent = this.#open();
    else if (this.#depth === 0) {
      this.#isInLineComment = code === HASH || (code === SLASH && previous === SLASH);
    } else if (code === SLASH && previous === STAR) {
      if (--this.#depth === 0) this.openLines = undefined;
      isSpent = true;
    }
    this.#beforePrevious = previous;
    // The last character of one mark is not the first of another.
    this.#previous = isSpent ? 0 : code;
  }

  #open(): boolean {
    if (IN_PATH.test(String.fromCharCode(this.#beforePrevious))) return false;
    if (this.#depth++ === 0) [this.openLines, this.#hasBrace] = [0, false];
    return true;
  }
}
