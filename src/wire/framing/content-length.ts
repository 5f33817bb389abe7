import { expectedError } from '../../core/messages/message-error';
import { JSON_LINES, type Framing } from './framing';

const MOST_HEADER_BYTES = 8192;
const HEADER_START = 'content-';

/** The framing of language servers: `Content-Length: n`, an empty line, then n bytes. */
const CONTENT_LENGTH: Framing = {
  overhead: MOST_HEADER_BYTES,
  find(bytes, from) {
    const text = bytes.toString('latin1', from, from + MOST_HEADER_BYTES + 1);
    const blanks = text.length - text.trimStart().length;
    if (blanks > 0) return { start: from, end: from, next: from + blanks };
    const gap = /\n\r?\n/.exec(text);
    if (!gap && text.length <= MOST_HEADER_BYTES) return undefined;
    if (!gap) {
      throw expectedError(
        'INVALID_PAYLOAD',
        `The headers are longer than ${MOST_HEADER_BYTES} bytes`,
      );
    }
    const length = /^content-length:[ \t]*(\d{1,15})[ \t]*\r?$/im.exec(
      text.slice(0, gap.index),
    )?.[1];
    if (length === undefined) {
      throw expectedError('INVALID_PAYLOAD', 'A message lacks a valid Content-Length header');
    }
    const start = from + gap.index + gap[0].length;
    return { start, end: start + Number(length), next: start + Number(length) };
  },
  wrap: (frame) => `Content-Length: ${Buffer.byteLength(frame)}\r\n\r\n${frame as string}`,
};

/** Lines or headers, whichever the first bytes show. No JSON text begins as a header does. */
export function linesOrHeaders(): Framing {
  let chosen: Framing | undefined;
  return {
    get overhead(): number {
      return chosen?.overhead ?? 0;
    },
    get endsWithInput(): boolean {
      return chosen !== CONTENT_LENGTH;
    },
    find(bytes, from, seen) {
      if (chosen) return chosen.find(bytes, from, seen);
      const start = bytes.toString('latin1', from, from + HEADER_START.length).toLowerCase();
      if (start.length < HEADER_START.length && HEADER_START.startsWith(start)) return undefined;
      chosen = start === HEADER_START ? CONTENT_LENGTH : JSON_LINES;
      return chosen.find(bytes, from, 0);
    },
    wrap: (frame) => (chosen ?? JSON_LINES).wrap?.(frame) ?? frame,
  };
}
