import { connect } from 'node:net';
import { Readable, Writable } from 'node:stream';
import { GatheredWrites } from '../framing/gathered-writes';
import { LineFramer } from '../framing/line-framer';
import { hostOf } from '../rpc/address';
import { cancelText, requestIdInHead } from '../rpc/envelope';
import { tooLarge } from '../rpc/wire-response';
import type { Link, LinkEvents, Transport } from './link';

export const KEEP_ALIVE_MILLISECONDS = 30_000;
const GOODBYE_MILLISECONDS = 1000;

/** A server that never answers a goodbye must not keep the process alive. */
export function abandonSoon(stream: { destroy(): unknown }): void {
  setTimeout(() => stream.destroy(), GOODBYE_MILLISECONDS).unref();
}

function lineLink(input: Readable, output: Writable, limit: number, events: LinkEvents): Link {
  const writes = new GatheredWrites((bytes) => output.writable && output.write(bytes));
  const framer = new LineFramer(limit, {
    frame: (text) => events.message(text ?? ''),
    oversized: (head) => {
      const number = requestIdInHead(head);
      if (typeof number === 'number') events.failed(number, tooLarge('reply', limit));
    },
    broken: (reason) => events.closed(reason),
  });
  input.on('data', (chunk: Buffer) => framer.push(chunk));
  input.on('close', () => events.closed('The server hung up'));
  for (const stream of new Set([input, output])) {
    stream.on('error', (error: NodeJS.ErrnoException) =>
      events.closed(error.message || `${error.code}`),
    );
  }
  return {
    send: (text) => writes.add(framer.wrap(text)),
    cancel: (number) => writes.add(framer.wrap(cancelText(number))),
    close: (): void => {
      writes.flush();
      output.end();
      abandonSoon(input);
    },
  };
}

export const tcpTransport: Transport = {
  canPush: true,
  canReconnect: true,
  open(url, { maxMessageBytes }, events) {
    const socket = connect(Number(url.port), hostOf(url), () => events.opened());
    socket.setNoDelay().setKeepAlive(true, KEEP_ALIVE_MILLISECONDS);
    return lineLink(socket, socket, maxMessageBytes, events);
  },
};

export const stdioTransport: Transport = {
  canPush: true,
  canReconnect: false,
  open(_, { child, maxMessageBytes }, events) {
    if (!(child?.stdout instanceof Readable && child.stdin instanceof Writable)) {
      throw new TypeError('give the option child: a process whose stdin and stdout are pipes');
    }
    if (!child.stdout.readable) throw new Error('the child process has ended');
    queueMicrotask(() => events.opened());
    return lineLink(child.stdout, child.stdin, maxMessageBytes, events);
  },
};
