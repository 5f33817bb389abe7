import { timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { extname, join } from 'node:path';
import { WebSocketServer, type WebSocket } from 'ws';

const FOLDER = join(__dirname, 'page');
const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.mjs': 'text/javascript',
};
const HEADERS = {
  'content-security-policy':
    "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-store',
};
const [MOST_PAGES, MOST_COMMAND_BYTES] = [16, 2 * 1024 ** 2];

export interface PageServer {
  url: string;
  close(): void;
}

export function isToken(given: unknown, token: string): boolean {
  const bytes = Buffer.from(typeof given === 'string' ? given : '');
  return bytes.length === token.length && timingSafeEqual(bytes, Buffer.from(token));
}

/** The name that a request asks for, or nothing if it is not from the page. */
function admitted(
  { headers: { host = '', origin }, url = '' }: IncomingMessage,
  token: string,
): string | undefined {
  // Any port, since the user may have forwarded it. Another name could be a rebound one.
  if (!/^(?:127\.0\.0\.1|localhost)(?::\d+)?$/.test(host)) return undefined;
  if (origin !== undefined && origin !== `http://${host}`) return undefined;
  const [, given, name] = /^\/([^/]*)\/([^?]*)/.exec(url) ?? [];
  return isToken(given, token) ? name || 'index.html' : undefined;
}

/** Serves the page's files and its socket, on loopback, below a path that is the token. */
export async function servePage(
  port: number,
  token: string,
  onPage: (socket: WebSocket) => void,
): Promise<PageServer> {
  const files = new Map(
    readdirSync(FOLDER).map((name) => [name, readFileSync(join(FOLDER, name))]),
  );
  const sockets = new WebSocketServer({ noServer: true, maxPayload: MOST_COMMAND_BYTES });
  const server = createServer((request, response) => {
    const answer = (status: number, body: string | Buffer, type = 'text/plain'): void =>
      void response
        .writeHead(status, { ...HEADERS, 'content-type': `${type}; charset=utf-8` })
        .end(body);
    const name = admitted(request, token);
    if (name === undefined)
      return answer(403, 'Open the whole address that pigeonhole dev printed.');
    const file = files.get(name);
    return file ? answer(200, file, TYPES[extname(name)]) : answer(404, 'There is no such file.');
  });
  server.on('upgrade', (request, socket, head) => {
    socket.on('error', () => socket.destroy());
    if (admitted(request, token) === 'feed' && sockets.clients.size < MOST_PAGES)
      sockets.handleUpgrade(request, socket, head, onPage);
    else socket.end('HTTP/1.1 403 Forbidden\r\n\r\n', () => socket.destroy());
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch(
    (cause: NodeJS.ErrnoException) => {
      throw new Error(
        `The page cannot have the port ${port} (${cause.code}): give another --page-port.`,
      );
    },
  );
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/${token}/`,
    close: () => {
      for (const socket of sockets.clients) socket.terminate();
      server.close().closeAllConnections();
    },
  };
}
