import { promisify } from 'node:util';
import { brotliDecompress, unzip } from 'node:zlib';
import { show } from '../../core/messages/id';
import { expectedError } from '../../core/messages/message-error';
import { tooLarge } from '../limits';
import type { Peer } from '../protocol';
import { charsetOf } from '../protocols/json-text';
import type { Refusal } from '../server/place';

const DECOMPRESSORS = new Map([
  ['gzip', promisify(unzip)],
  ['x-gzip', promisify(unzip)],
  ['deflate', promisify(unzip)],
  ['br', promisify(brotliDecompress)],
]);

function unsupported(problem: string): Refusal {
  return { status: 415, error: expectedError('INVALID_PAYLOAD', problem) };
}

export function encodingOf({ headers }: Peer): string | undefined {
  const encoding = (headers['content-encoding'] as string | undefined)?.trim().toLowerCase();
  // Some clients put their charset here.
  return encoding && !/^(?:identity|utf-?8)$/.test(encoding) ? encoding : undefined;
}

/** Refuses a body that is labelled as something that we cannot read. */
export function checkLabels(peer: Peer): Refusal | undefined {
  const [encoding, charset] = [encodingOf(peer), charsetOf(peer.headers['content-type'])];
  if (encoding && !DECOMPRESSORS.has(encoding)) {
    return unsupported(`The encoding ${show(encoding)} is not read: use gzip, deflate, br or none`);
  }
  try {
    if (charset) new TextDecoder(charset);
    return undefined;
  } catch {
    return unsupported(`The charset ${show(charset)} is not read: use UTF-8`);
  }
}

/** The limit holds for what a body unpacks to as well. */
export async function decompress(
  body: Buffer,
  encoding: string,
  limit: number,
): Promise<Buffer | Refusal> {
  try {
    return (await DECOMPRESSORS.get(encoding)?.(body, { maxOutputLength: limit })) as Buffer;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') {
      return { status: 413, error: tooLarge('message', limit) };
    }
    return {
      status: 400,
      error: expectedError('INVALID_PAYLOAD', `The body is not valid ${encoding}`),
    };
  }
}
