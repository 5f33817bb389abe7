import { createHash } from 'node:crypto';
import { show, type Id } from '../../core/messages/id';

/** The broker hangs up on a protocol line over 4 KiB, so longer text is replaced by its hash. */
const LONGEST_TOKEN = 200;

/** Hashes UTF-16, where even a lone surrogate is distinct. */
export function digest(text: string): string {
  return createHash('sha256').update(text, 'utf16le').digest('hex');
}

/** Any text as one token of a subject, a different one for each text. */
export function tokenOf(id: Id): string {
  const text = String(id);
  const token = text.replace(/[^\w-]/g, (character) => {
    const hex = character.charCodeAt(0).toString(16);
    return hex.length <= 2 ? `~${hex.padStart(2, '0')}` : `~u${hex.padStart(4, '0')}`;
  });
  return token.length <= LONGEST_TOKEN ? token : `~h${digest(text)}`;
}

/** The text behind a token, unless it is a hash. */
export function textOf(token: string): string {
  return token.replace(/~(?:u([\da-f]{4})|([\da-f]{2}))/g, (_, wide?: string, narrow?: string) =>
    String.fromCharCode(parseInt(wide ?? narrow ?? '', 16)),
  );
}

/** Every subject of a message ends in the token of its id. */
export function tokenIn(subject: string): string {
  return subject.slice(subject.lastIndexOf('.') + 1);
}

/** These two streams are split into numbered lanes, each with a consumer of its own. */
export type LaneKind = 'group' | 'delayed';
export type StreamKind = 'job' | 'dead' | 'attempt' | LaneKind;

/** The names that one app uses on a broker. Stored messages are found by them, so they are fixed. */
export class Subjects {
  readonly cancel: string;
  readonly #prefix: string;

  constructor(prefix = 'pigeonhole') {
    if (
      typeof prefix !== 'string' ||
      prefix.length > 100 ||
      !/^[\w-]+(?:\.[\w-]+)*$/.test(prefix)
    ) {
      const rule = 'up to 100 letters, digits, _ and -, with single dots between them';
      throw new TypeError(`The prefix ${show(prefix)} cannot start a subject: give ${rule}.`);
    }
    this.#prefix = prefix;
    this.cancel = `${prefix}.control.cancel`;
  }

  of(kind: 'call' | 'event' | 'job', id: Id): string {
    return this.under(kind, tokenOf(id));
  }

  /** The parts must be tokens already. */
  under(kind: string, ...parts: (string | number)[]): string {
    return `${this.#prefix}.${kind}.${parts.join('.')}`;
  }

  all(kind: StreamKind): string {
    return this.under(kind, kind === 'group' || kind === 'delayed' ? '*.*' : '*');
  }

  /** A stream's name may hold no dot. */
  stream(kind: StreamKind): string {
    return `${this.#prefix.replaceAll('.', '~')}_${kind}`;
  }

  /** The broker makes a folder of this name, and a file system may ignore case: hence the hash. */
  consumer(id: Id): string {
    const text = String(id);
    return `${text.replace(/[^\w-]/g, '_').slice(0, 40)}_${digest(text).slice(0, 16)}`;
  }
}
