import { CommentFilter } from './comment-filter';
import { CLOSE_BRACE, CLOSE_BRACKET, OPEN_BRACE, OPEN_BRACKET, OpenRecord } from './open-record';
import {
  badRecord,
  parsePlainLine,
  parseRecord,
  type InputRecord,
  type RecordLimits,
} from './record';

const [LINE_FEED, RETURN, COMMA] = [0x0a, 0x0d, 0x2c];

/** In an array, a line that starts otherwise is bad to its end: it may be some kind of comment. */
const VALUE_START = /[[{"\dtfn,]/;

function isBlank(code: number): boolean {
  // A byte-order mark stands at the start of each file, also where files were joined.
  return code === 0x20 || code === 0x09 || code === LINE_FEED || code === RETURN || code === 0xfeff;
}

/**
 * Finds the records in JSON Lines, in indented JSON and in a JSON array, holding one at a time.
 *
 * A line that was cut short looks like the start of an indented record. So when a record turns out
 * bad, reading resumes at the first later line that is indented no deeper than the record's own.
 */
export class RecordSplitter {
  readonly #limits: RecordLimits;
  readonly #comments = new CommentFilter();
  #found: InputRecord[] = [];
  #record: OpenRecord | undefined;
  /** The line of the `[` that holds the records, and whether one has shown it to be that. */
  #list: { line: number; isSure: boolean } | undefined;
  #line = 1;
  #indent = 0;
  #isLineStart = true;
  #isAfterReturn = false;

  constructor(limits: RecordLimits) {
    this.#limits = limits;
  }

  push(text: string): InputRecord[] {
    return this.#split(this.#comments.push(text));
  }

  end(): InputRecord[] {
    const found = [this.#split(this.#comments.end())];
    const lastLine = this.#line;
    while (this.#record) found.push(this.#split(this.#finish(this.#record, '') ?? ''));
    const neverClosed = (what: string, line: number): InputRecord[] => [
      {
        line,
        problem: badRecord(`the ${what} that starts here is never closed: is the file cut short?`),
      },
    ];
    const { openLines } = this.#comments;
    if (openLines !== undefined) found.push(neverClosed('comment', lastLine - openLines));
    if (this.#list) found.push(neverClosed('array', this.#list.line));
    return found.flat();
  }

  #split(text: string): InputRecord[] {
    for (let rest: string | undefined = text; rest !== undefined;) rest = this.#read(rest);
    return this.#found.splice(0);
  }

  /** Takes whole lines for as long as they are plain, without a look at each character. */
  #readPlainLines(text: string, from: number): number {
    let start = from;
    while (text.charCodeAt(start) === OPEN_BRACE) {
      const end = text.indexOf('\n', start);
      if (end === -1) break;
      const line = text.slice(start, text.charCodeAt(end - 1) === RETURN ? end - 1 : end);
      const record = parsePlainLine(line, this.#line, this.#limits);
      if (!record) break;
      this.#found.push(record);
      this.#isAfterReturn = false;
      this.#count(LINE_FEED);
      start = end + 1;
    }
    return start;
  }

  /** Returns the text to read instead, if a bad record sends it back to an earlier line. */
  #read(text: string): string | undefined {
    let start = 0;
    for (let index = 0; index < text.length; index++) {
      if (this.#isLineStart && !this.#record && !this.#list) {
        index = this.#readPlainLines(text, index);
        if (index === text.length) break;
      }
      const code = text.charCodeAt(index);
      let record = this.#record;
      if (record && this.#endsBefore(record, code, record.text.length + index - start)) {
        const again = this.#finish(record, text.slice(start, index));
        if (again !== undefined) return again + text.slice(index);
        record = undefined;
      }
      if (!record && !isBlank(code)) {
        record = this.#record = this.#begin(code);
        start = index;
      }
      this.#count(code);
      if (!record) continue;
      record.take(code);
      if (!record.isRefused) this.#checkLimits(record);
      // Outside an array, what is no object is a bad line up to its end, brackets or not.
      const isOver = record.isGarbled ? record.fallback : record.isComplete && !record.isLoose;
      if (!isOver) continue;
      const again = this.#finish(record, text.slice(start, index + 1));
      if (again !== undefined) return again + text.slice(index + 1);
    }
    if (this.#record && !this.#record.isRefused) this.#record.text += text.slice(start);
    return undefined;
  }

  #endsBefore(record: OpenRecord, code: number, offset: number): boolean {
    if (record.isLoose) return code === LINE_FEED || code === RETURN;
    if (record.isBalanced && !record.isGarbled)
      return code === COMMA || code === CLOSE_BRACKET || isBlank(code);
    if (!this.#isLineStart || isBlank(code)) return false;
    // At the record's own indent, a closing bracket is its own.
    const isCloser = code === CLOSE_BRACE || code === CLOSE_BRACKET;
    if (this.#indent > record.indent - Number(isCloser)) return false;
    if (record.isGarbled || record.isRefused) return true;
    record.fallback ??= { line: this.#line, offset };
    return false;
  }

  /** Returns nothing for the brackets and commas of the array that holds the records. */
  #begin(code: number): OpenRecord | undefined {
    const list = this.#list;
    if (!list && code === OPEN_BRACKET)
      return void (this.#list = { line: this.#line, isSure: false });
    if (list && code === CLOSE_BRACKET) return (this.#list = undefined);
    if (list?.isSure && code === COMMA) return undefined;
    const record = new OpenRecord(this.#line, this.#indent);
    if (list && !list.isSure) {
      list.isSure = code === OPEN_BRACE || list.line !== this.#line;
      // A line such as "[info] started" opens no array.
      if (!list.isSure) [this.#list, record.text] = [undefined, '['];
    }
    record.isLoose = this.#list
      ? !VALUE_START.test(String.fromCharCode(code))
      : code !== OPEN_BRACE;
    return record;
  }

  #count(code: number): void {
    if (code === LINE_FEED || code === RETURN) {
      if (code === RETURN || !this.#isAfterReturn) this.#line++;
      this.#indent = 0;
      this.#isLineStart = true;
    } else if (this.#isLineStart) {
      if (!isBlank(code)) this.#isLineStart = false;
      else if (code !== 0xfeff) this.#indent++;
    }
    this.#isAfterReturn = code === RETURN;
  }

  /** Tells at once, since the record may have no end. */
  #checkLimits(record: OpenRecord): void {
    const problem = record.excess(this.#limits);
    if (!problem) return;
    // Past a line that could start a record, the excess may be that line's: it is read again to see.
    if (record.fallback) return void (record.isGarbled = true);
    this.#found.push({ line: record.line, problem });
    record.isRefused = true;
    record.text = '';
  }

  /** Returns the part of a bad record's text that must be read again. */
  #finish(record: OpenRecord, lastPiece: string): string | undefined {
    this.#record = undefined;
    if (record.isRefused) return undefined;
    const { line, fallback, indent } = record;
    const text = record.text + lastPiece;
    const whole = record.isGarbled && fallback ? undefined : parseRecord(text, line);
    if (whole && (!whole.problem || !fallback))
      return void this.#found.push(this.#withExtent(whole, text));
    const own = text.slice(0, fallback?.offset);
    this.#found.push(this.#withExtent(parseRecord(own, line), own));
    this.#line = fallback?.line ?? line;
    [this.#indent, this.#isLineStart, this.#isAfterReturn] = [indent, true, false];
    return text.slice(own.length);
  }

  /** Names the last line too, so that none is passed over in silence. */
  #withExtent(record: InputRecord, text: string): InputRecord {
    const more = record.problem ? (text.trimEnd().match(/\r\n?|\n/g)?.length ?? 0) : 0;
    if (record.problem && more > 0)
      record.problem.message += `; it runs to line ${record.line + more}`;
    return record;
  }
}
