import { once } from 'node:events';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { Readable, Writable } from 'node:stream';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { WebSocket, type ClientOptions as WebSocketOptions } from 'ws';
import { hostOf, pathOf } from '../address';
import { ASKING_HEADER } from '../resume-words';
import { ByteStreamLink, streamOf } from '../transports/byte-stream';
import { KEEP_ALIVE_MILLISECONDS, reasonOf } from '../transports/sockets';
import { WebSocketLink } from '../transports/websocket-link';
import { mayResume } from './comeback';
import { agreeOn, refusalIn, unexpectedStatus, type Attempt, type Dial } from './dial';
import { postByFetch, type Poster } from './poster';

const MOST_REFUSAL_BYTES = 64 * 1024;

/** Node's `fetch` gives up on a reply after this long. */
const FETCH_PATIENCE = 300_000;

function tlsOf({ url, options }: Pick<Attempt, 'url' | 'options'>): ConnectionOptions | undefined {
  if (options.tls && !['tcp:', 'tls:', 'wss:', 'https:'].includes(url.protocol)) {
    throw new TypeError('the option tls goes with tls://, wss:// and https://');
  }
  return options.tls as ConnectionOptions | undefined;
}

export const dialSocket: Dial = (attempt) => {
  const { url } = attempt;
  const [tls, host, port] = [tlsOf(attempt), hostOf(url), Number(url.port)];
  const isSecure = tls !== undefined || url.protocol === 'tls:';
  const socket: Socket = isSecure
    ? connectTls({ host, port, servername: isIP(host) ? undefined : host, ...tls })
    : connectTcp(url.protocol === 'unix:' ? { path: pathOf(url) } : { host, port });
  socket.setNoDelay().setKeepAlive(true, KEEP_ALIVE_MILLISECONDS);
  socket.on('error', (error) => attempt.fail(reasonOf(error)));
  const stream = streamOf(socket);
  socket.once(isSecure ? 'secureConnect' : 'connect', () =>
    attempt.succeed(() => new ByteStreamLink(stream, attempt.codec)),
  );
  return () => socket.destroy();
};

export const dialStdio: Dial = (attempt) => {
  const { stdout: input, stdin: output } = attempt.options.child ?? {};
  if (!(input instanceof Readable && output instanceof Writable)) {
    throw new TypeError('give the option child: a process whose stdin and stdout are pipes');
  }
  if (!input.readable) throw new Error('the child process has ended');
  tlsOf(attempt);
  const stream = {
    input,
    output,
    events: input,
    isPipe: true,
    write: (bytes: Uint8Array) => output.write(bytes),
    end: () => void output.end(),
    destroy: () => void [input.destroy(), output.destroy()],
  };
  queueMicrotask(() => attempt.succeed(() => new ByteStreamLink(stream, attempt.codec)));
  return () => undefined;
};

async function bodyOf(response: IncomingMessage): Promise<Buffer> {
  let body = Buffer.alloc(0);
  for await (const chunk of response) {
    if ((body = Buffer.concat([body, chunk as Buffer])).length > MOST_REFUSAL_BYTES) break;
  }
  return body;
}

export const dialWebSocket: Dial = (attempt) => {
  const { url, headers, options, peer, limits } = attempt;
  // What a function will make of the handshake is not known yet. Its client asks with its first message.
  const asks = mayResume(options) && 'resumeWords' in options.protocol;
  const webSocket = new WebSocket(url, attempt.subprotocols, {
    ...(tlsOf(attempt) as WebSocketOptions),
    headers: asks ? { ...headers, [ASKING_HEADER]: '1' } : headers,
    maxPayload: options.maxMessageBytes,
    perMessageDeflate: false,
  });
  let socket: Socket;
  webSocket.on('error', (error) => attempt.fail(reasonOf(error)));
  webSocket.once(
    'upgrade',
    (response) => (socket = response.socket.setKeepAlive(true, KEEP_ALIVE_MILLISECONDS)),
  );
  webSocket.once('open', () => {
    agreeOn(webSocket.protocol, peer);
    attempt.succeed(() => new WebSocketLink(webSocket, socket, { limits, isClient: true }));
  });
  webSocket.once('unexpected-response', (_, response) => {
    const refuse = (body?: Buffer): void =>
      attempt.fail(
        (body && refusalIn(body, attempt.codec)) ?? unexpectedStatus(response.statusCode),
      );
    bodyOf(response).then(refuse, () => refuse());
  });
  return () => webSocket.terminate();
};

/** `fetch` takes no certificates and has a deadline of its own, but honours a proxy that the app has set. */
const post: Poster['post'] = async (url, headers, body, signal, options) => {
  const tls = tlsOf({ url, options });
  if (!tls && options.timeout < FETCH_PATIENCE)
    return postByFetch(url, headers, body, signal, options);
  const send = url.protocol === 'https:' ? httpsRequest : httpRequest;
  const request = send(url, {
    ...(tls as object),
    method: 'POST',
    headers: Object.fromEntries(headers),
    signal,
  });
  // Once the response has come, it tells of any error itself.
  request.on('error', () => undefined).end(body);
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const pieces = response[Symbol.asyncIterator]();
  const read = async (): Promise<Uint8Array | undefined> =>
    (await pieces.next()).value as Buffer | undefined;
  return { status: response.statusCode ?? 0, type: response.headers['content-type'] ?? '', read };
};

export const NODE_HTTP: Poster = { post, check: tlsOf };
