import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { hostOf } from '../rpc/address';

/** A transport that is taking clients. */
export interface Listener {
  url: string;
  /** Stops taking new clients. */
  stop(): void;
  /** Frees what is left once every client has gone. */
  release(): void;
  /** Settles when the transport has run out by itself, as stdio does with its input. */
  exhausted?: Promise<void>;
}

const ADVICE: Record<string, string> = {
  EADDRINUSE: 'the port is taken. Stop what holds it, or choose another; port 0 picks a free one.',
  EACCES: 'this user may not open that port. Choose one above 1023.',
  EADDRNOTAVAIL: 'the host is not an address of this machine.',
};

export async function listen(
  server: Server,
  url: URL,
  report: (error: unknown) => void,
): Promise<void> {
  try {
    // The URL parser drops a port that is its protocol's default.
    await once(server.listen(Number(url.port || 80), hostOf(url)), 'listening');
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    const problem = `Cannot listen on ${url.protocol}//${url.host}: ${ADVICE[code] ?? message}`;
    throw Object.assign(new Error(problem, { cause }), { code });
  }
  server.on('error', report);
}

/** The URL with the port that the server really has. */
export function boundUrl(url: URL, server: Server): string {
  const { port = url.port } = (server.address() ?? {}) as Partial<AddressInfo>;
  const path = url.pathname === '/' ? '' : url.pathname;
  return `${url.protocol}//${url.hostname}${port === '' ? '' : `:${port}`}${path}`;
}
