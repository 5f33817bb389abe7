import { onAbort } from '../../core/cancellation';
import type { Frame } from '../framing/framing';
import { tooLarge } from '../limits';
import type { ClientOptions } from './options';

export interface Posted {
  status: number;
  type: string;
  /** The next piece of the body, or `undefined` at its end. */
  read(): Promise<Uint8Array | undefined>;
}

/** A platform's way to send a POST. */
export interface Poster {
  readonly post: (
    url: URL,
    headers: Headers,
    body: Frame,
    signal: AbortSignal,
    options: ClientOptions,
  ) => Promise<Posted>;
  /** Throws for options that do not go with the address. */
  readonly check?: (target: { url: URL; options: ClientOptions }) => unknown;
}

export const postByFetch: Poster['post'] = async (url, headers, body, signal, { credentials }) => {
  // Following a redirect would send the message a second time.
  const init = { method: 'POST', headers, body, signal, redirect: 'error' } as const;
  const response = await fetch(url, credentials ? { ...init, credentials: 'include' } : init);
  const reader = (response.body as ReadableStream<Uint8Array> | null)?.getReader();
  // Node 20's fetch no longer follows its signal once its request has been collected.
  onAbort(signal, () => void reader?.cancel().catch(() => undefined));
  const read = async (): Promise<Uint8Array | undefined> => (await reader?.read())?.value;
  return { status: response.status, type: response.headers.get('content-type') ?? '', read };
};

/** `fetch` refuses credentials in a URL, and would repeat them in its error. */
export function withoutCredentials(address: URL, headers: Headers): URL {
  const url = new URL(address);
  if (url.username === '' && url.password === '') return url;
  const toByte = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));
  const bytes = `${url.username}:${url.password}`.replace(/%([\da-f]{2})/gi, toByte);
  if (!headers.has('authorization')) headers.set('authorization', `Basic ${btoa(bytes)}`);
  url.username = url.password = '';
  return url;
}

export async function wholeBody(posted: Posted, limit: number): Promise<Uint8Array> {
  const pieces: Uint8Array[] = [];
  let length = 0;
  for (let piece = await posted.read(); piece; piece = await posted.read()) {
    if ((length += piece.length) > limit) throw tooLarge('reply', limit);
    pieces.push(piece);
  }
  const body = new Uint8Array(length);
  pieces.reduce((offset, piece) => (body.set(piece, offset), offset + piece.length), 0);
  return body;
}
