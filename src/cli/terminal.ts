import { stripVTControlCharacters } from 'node:util';
import { printable } from '../core/report';

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };

// A log whose reader has left is no reason to drop the running messages.
process.stderr.on('error', () => undefined);

export function paint(
  style: keyof typeof STYLES,
  text: string,
  stream: NodeJS.WriteStream = process.stdout,
): string {
  const isColoured = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  return isColoured ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
}

/** Tells the user something, on standard error, where it cannot mix with results. */
export function say(text: string): void {
  const lines = stripVTControlCharacters(text).split(/\r?\n/).map(printable);
  process.stderr.write(`${lines.join('\n')}\n`);
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

/** Aligns the columns under a heading. */
export function table(heading: string[], rows: string[][]): string {
  const cells = [heading, ...rows].map((row) => row.map(printable));
  const widths = heading.map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  const lines = cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
  return lines.map((line, index) => `${index === 0 ? paint('bold', line) : line}\n`).join('');
}
