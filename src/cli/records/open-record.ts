import type { RecordLimits, RecordProblem } from './record';

const [QUOTE, BACKSLASH, COMMA, COLON, SPACE] = [0x22, 0x5c, 0x2c, 0x3a, 0x20];
export const [OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] = [0x7b, 0x7d, 0x5b, 0x5d];

/** Follows the strings and brackets of a record that has begun, to find where it ends. */
export class OpenRecord {
  readonly line: number;
  /** Of the line that it starts on. */
  readonly indent: number;
  /** What earlier pieces of the input held of it. Dropped once it is refused. */
  text = '';
  isRefused = false;
  /** Set on a line that starts with something other than an object. */
  isLoose = false;
  /** Set once it cannot be JSON, whatever follows: its brackets then say nothing of where it ends. */
  isGarbled = false;
  /** The first later line that could start a record. If this one is bad, reading resumes there. */
  fallback: { line: number; offset: number } | undefined;
  #bytes = 0;
  #depth = 0;
  #isInString = false;
  #isEscaped = false;
  #previous = COMMA;

  constructor(line: number, indent: number) {
    this.line = line;
    this.indent = indent;
  }

  /** Whether all that it opened is closed. */
  get isBalanced(): boolean {
    return this.#depth <= 0 && !this.#isInString;
  }

  /** Whether the last character closed an object or an array. */
  get isComplete(): boolean {
    return this.isBalanced && (this.#previous === CLOSE_BRACE || this.#previous === CLOSE_BRACKET);
  }

  take(code: number): void {
    this.#bytes += code < 0x80 ? 1 : code < 0x800 || (code & 0xf800) === 0xd800 ? 2 : 3;
    if (this.#isInString) {
      if (code === 0x0a || code === 0x0d) this.isGarbled = true;
      this.#isInString = this.#isEscaped || code !== QUOTE;
      this.#isEscaped = !this.#isEscaped && code === BACKSLASH;
      return;
    }
    if (code <= SPACE) return;
    if (code === QUOTE) this.#isInString = true;
    else if (code === CLOSE_BRACE || code === CLOSE_BRACKET) this.#depth--;
    else if (code === OPEN_BRACE || code === OPEN_BRACKET) {
      this.#depth++;
      const previous = this.#previous;
      if (previous !== COMMA && previous !== COLON && previous !== OPEN_BRACKET)
        this.isGarbled = true;
    }
    this.#previous = code;
  }

  excess({ maxBytes, maxDepth }: RecordLimits): RecordProblem | undefined {
    if (this.#bytes > maxBytes) {
      return {
        code: 'TOO_LARGE',
        message: `it is larger than ${maxBytes} bytes: raise --max-bytes`,
      };
    }
    if (this.#depth <= maxDepth) return undefined;
    return {
      code: 'TOO_LARGE',
      message: `it is nested deeper than ${maxDepth} levels: raise --max-depth`,
    };
  }
}
