import { copyOf } from '../copy';
import { expectedError } from '../messages/message-error';

/** Every call of `presence` carries the data of all members, across machines too. */
const MOST_DATA_CHARACTERS = 4096;

/** What a member has told a room of itself. */
export interface MemberData {
  readonly value: unknown;
  readonly size: number;
}

/** Gives JSON a stand-in of about the same size for what it could not write. */
function measurable(this: Record<string, unknown>, name: string, asJson: unknown): unknown {
  const value = this[name];
  const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (kind === 'BigInt') return String(value);
  if (kind === 'Map' || kind === 'Set') return [...(value as Set<unknown>)];
  if (kind === 'Uint8Array') return ' '.repeat((value as Uint8Array).length);
  // Any other would reach this machine's callers of `presence`, and no other's.
  if (!['Function', 'Symbol', 'ArrayBuffer'].includes(kind) && !ArrayBuffer.isView(value))
    return asJson;
  throw new TypeError(
    `The data of a join holds a ${kind}: give plain values, or bytes as a Uint8Array.`,
  );
}

/** Copies the data of a join. Throws if a room cannot keep it. */
export function keptData(given: unknown): MemberData | undefined {
  if (given === undefined) return undefined;
  const value = copyOf(given);
  const size = JSON.stringify(value, measurable)?.length ?? 0;
  if (size <= MOST_DATA_CHARACTERS) return { value, size };
  const limit = MOST_DATA_CHARACTERS;
  const problem = `The data of a join is larger than the limit of ${limit} characters of JSON`;
  throw expectedError('TOO_LARGE', problem, { limit });
}
