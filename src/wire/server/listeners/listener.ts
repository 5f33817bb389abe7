import { once } from 'node:events';
import { rmSync, statSync } from 'node:fs';
import { connect, type AddressInfo, type Server } from 'node:net';
import type { Deadline } from '../../../core/deadline';
import { hostOf, pathOf } from '../../address';

/** A transport that is taking clients. */
export interface Listener {
  url: string;
  /** Stops taking new clients. */
  stop(deadline: Deadline): void | Promise<void>;
  /** Waits a little for requests that are still on their way, and has `drain` finish each round of them. */
  linger?(deadline: Deadline, drain: () => Promise<void>): Promise<void>;
  /** Frees what is left once every client has gone. */
  release(): void | Promise<void>;
  /** Settles when the transport has run out by itself, as stdio does with its input. */
  exhausted?: Promise<void>;
}

const MOST_PATH_BYTES = 103;

const ADVICE: Record<string, string> = {
  EADDRINUSE: 'the port is taken. Stop what holds it, or choose another; port 0 picks a free one.',
  EACCES: 'this user may not open that port. Choose one above 1023.',
  EADDRNOTAVAIL: 'the host is not an address of this machine.',
};

/** A process that was killed leaves its socket's file behind. One that still answers is left alone. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!statSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  await once(probe, 'connect').catch(
    ({ code }: NodeJS.ErrnoException) => code === 'ECONNREFUSED' && rmSync(path),
  );
  probe.destroy();
}

/** Ports that this process is about to give up, and may ask for again at once. */
let vacating: Promise<unknown> | undefined;

/** No `listen` begins until `closing` has given its port up. */
export function vacate(closing: Promise<void>): Promise<void> {
  vacating = Promise.all([vacating, closing]).then(() => undefined);
  return closing;
}

export async function listen(
  server: Server,
  url: URL,
  report: (error: unknown) => void,
): Promise<void> {
  const path = url.protocol === 'unix:' ? pathOf(url) : undefined;
  // The URL parser drops a port that is its protocol's default.
  const port = Number(
    url.port || (url.protocol === 'wss:' || url.protocol === 'https:' ? 443 : 80),
  );
  await vacating;
  try {
    if (path !== undefined) {
      // The system would cut a longer one short, and listen somewhere else.
      if (Buffer.byteLength(path) > MOST_PATH_BYTES)
        throw new Error(`give a path of ${MOST_PATH_BYTES} bytes at most.`);
      await removeStaleSocket(path);
    }
    await once(
      server.listen(path === undefined ? { port, host: hostOf(url) } : { path }),
      'listening',
    );
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    const advice = (path === undefined ? ADVICE[code] : undefined) ?? message;
    const problem = `Cannot listen on ${url.protocol}//${path ?? url.host}: ${advice}`;
    throw Object.assign(new Error(problem, { cause }), { code });
  }
  server.on('error', report);
}

/** The URL with the port that the server really has. */
export function boundUrl(url: URL, server: Server): string {
  if (url.protocol === 'unix:') return url.href;
  const { port = url.port } = (server.address() ?? {}) as Partial<AddressInfo>;
  const path = url.pathname === '/' ? '' : url.pathname;
  return `${url.protocol}//${url.hostname}${port === '' ? '' : `:${port}`}${path}`;
}
