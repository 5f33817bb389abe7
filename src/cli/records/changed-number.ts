import { randomUUID } from 'node:crypto';

/** A number in a JSON text that `JSON.parse` turns into another. */
export interface ChangedNumber {
  /** Names the number, what it becomes, and the remedy. */
  message: string;
  /** A whole number may name something, so its neighbour is no stand-in. A fraction is rounded. */
  isWhole: boolean;
}

// A double holds any 15 digits, unless the exponent is near the end of its range. With the digits
// spelt out and not counted, V8 skips through a text instead of trying each place.
const MANY_DIGITS = new RegExp('[\\d.]'.repeat(16));
const LONG_EXPONENT = /\d[eE][+-]?\d\d\d/;
const TOKEN = /\\.|"|-?\d[\d.eE+-]*/g;
const LONGEST_SHOWN = 40;

/** Quick, and never wrong when it says no. */
function mayChangeNumber(json: string): boolean {
  return MANY_DIGITS.test(json) || LONG_EXPONENT.test(json);
}

/** The significant digits of a number, and the power of ten of the last one. */
function scientific(literal: string): { digits: string; power: number } {
  const [mantissa = '', exponent = '0'] = literal.split(/e/i);
  const [whole = '', fraction = ''] = mantissa.split('.');
  const all = (whole + fraction).replace(/^-?0*/, '');
  let end = all.length;
  while (all[end - 1] === '0') end--;
  const power = end === 0 ? 0 : Number(exponent) - fraction.length + all.length - end;
  return { digits: all.slice(0, end), power };
}

function isKept(literal: string): boolean {
  const [number, { digits, power }] = [Number(literal), scientific(literal)];
  const spellings = [String(number)];
  // Other languages print a double with more digits than it needs: 0.10000000000000001 is 0.1.
  if (/[.e]/i.test(literal) && digits.length > 0 && digits.length <= 100) {
    spellings.push(number.toPrecision(digits.length));
  }
  return spellings.map(scientific).some((each) => each.digits === digits && each.power === power);
}

/**
 * Finds a number in valid JSON that would not be read as it is written, a whole one first.
 * `part` picks what matters out of the parsed value.
 */
export function changedNumber(
  json: string,
  part: (value: unknown) => unknown = (value) => value,
): ChangedNumber | undefined {
  if (!mayChangeNumber(json)) return undefined;
  const mark = randomUUID();
  let isInString = false;
  const marked = json.replace(TOKEN, (token) => {
    if (token === '"') isInString = !isInString;
    return isInString || !mayChangeNumber(token) || isKept(token) ? token : `"${mark}${token}"`;
  });
  if (marked.length === json.length) return undefined;
  const pieces = (JSON.stringify(part(JSON.parse(marked))) ?? '').split(mark).slice(1);
  const literals = pieces.map((piece) => piece.slice(0, piece.indexOf('"')));
  const whole = literals.find((literal) => scientific(literal).power >= 0);
  const literal = whole ?? literals[0];
  if (literal === undefined) return undefined;
  const shown = literal.length > LONGEST_SHOWN ? `${literal.slice(0, LONGEST_SHOWN)}…` : literal;
  const message = `JavaScript reads the number ${shown} as ${Number(literal)}: write it as a string`;
  return { message, isWhole: whole !== undefined };
}
