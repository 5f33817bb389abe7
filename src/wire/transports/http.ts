import type { IncomingMessage, ServerResponse } from 'node:http';
import { internalError } from '../../core/messages/message-error';
import type { Frame } from '../framing/framing';
import { toJson } from '../json';
import { isDeeperThan, MOST_DEPTH, tooDeep } from '../limits';
import { peerOf, type ConnectionRequest } from '../server/peer';
import { refusal } from '../server/place';
import { HEARTBEAT } from './event-stream';
import { HttpExchange, type HttpSettings } from './http-exchange';
import { GOODBYE_MILLISECONDS } from './sockets';
import type { WebTransport } from './web-server';

const ANSWERED_BY_ANOTHER =
  'Another listener answered a request of ours: add yours to the server before calling serve.';

const BODY_TAKEN =
  'A body parser has read the request, and its raw bytes are needed: put this route before the parser, or use express.raw().';

/** The kernel takes a reply of this size at once. */
const SMALL_BYTES = 16 * 1024;

/** What middleware leaves on a request whose body it has read. */
interface ReadRequest extends IncomingMessage {
  body?: unknown;
  rawBody?: unknown;
}

class NodeExchange extends HttpExchange {
  readonly #request: ReadRequest;
  readonly #response: ServerResponse;
  /** Whether the response that has begun is ours, or another's that has been reported. */
  #isAccountedFor = false;

  constructor(
    settings: HttpSettings,
    peer: ConnectionRequest,
    request: IncomingMessage,
    response: ServerResponse,
  ) {
    super(settings, peer);
    this.#request = request;
    this.#response = response;
    const leave = (): void => {
      this.place.connection?.onClosed('The request has ended');
      this.place.leave();
    };
    response.on('close', leave);
    if (request.socket.destroyed) queueMicrotask(leave);
    if (response.socket) return;
    // A response that waits behind another on its socket says nothing when the client leaves.
    const socket = request.socket.setMaxListeners(0).on('close', leave);
    response.on('close', () => socket.off('close', leave));
  }

  get unsentBytes(): number {
    return this.#response.writableLength;
  }

  get isBackedUp(): boolean {
    return this.#response.writableNeedDrain;
  }

  write(event: Frame): void {
    if (!this.#response.write(event)) this.place.weigh();
  }

  destroy(): void {
    this.#request.socket.destroy();
  }

  protected readBody(): void {
    const request = this.#request;
    if (request.readableEnded) return this.#useReadBody();
    request.on('data', (chunk: Buffer) => this.onChunk(chunk));
    request.on('end', () => (this.#isAnsweredByAnother() ? undefined : this.onBodyEnd()));
    this.#isAnsweredByAnother();
  }

  protected respond(
    status: number,
    headers: string[],
    body: Frame | undefined,
    isRefusal: boolean,
  ): void {
    if (this.#isAnsweredByAnother()) return;
    const [request, response] = [this.#request, this.#response];
    const isStillSending = isRefusal && !request.readableEnded;
    if (isStillSending) headers.push('connection', 'close');
    response.writeHead(status, headers);
    this.#isAccountedFor = true;
    if (isStillSending) {
      // Closing on a client that still sends would hide the answer from it.
      response.write(body ?? '');
      const timer = setTimeout(() => response.end(), GOODBYE_MILLISECONDS).unref();
      request.resume().once('end', () => (clearTimeout(timer), response.end()));
    } else if (body === undefined || body.length <= SMALL_BYTES) response.end(body);
    else {
      // A closing server takes a response that has ended for one that has gone.
      response.write(body, () => response.end());
      this.place.weigh();
    }
  }

  protected beginEvents(headers: string[]): void {
    this.#response.on('drain', () => this.place.connection?.onDrain());
    this.#response.writeHead(200, headers).flushHeaders();
  }

  protected endEvents(): void {
    this.#response.write(HEARTBEAT, () => this.#response.end());
  }

  #isAnsweredByAnother(): boolean {
    if (!this.#response.headersSent) return false;
    if (!this.#isAccountedFor) this.place.clients.report(new Error(ANSWERED_BY_ANOTHER));
    return (this.#isAccountedFor = true);
  }

  /** Parsed JSON can be written again, but a signature over the bytes cannot be checked. */
  #useReadBody(): void {
    const { body, rawBody, headers } = this.#request;
    const raw = [rawBody, body].find((each) => Buffer.isBuffer(each));
    if (raw) return this.onBodyRead(raw);
    const { protocol, peer } = this.place;
    if (body !== undefined && protocol?.contentType === 'application/json' && !protocol.verify) {
      const { maxDepth } = this.place.clients.limits;
      // Writing it again would overflow the stack.
      if (isDeeperThan(body, 2 * MOST_DEPTH))
        return this.refuseLimit({ status: 413, error: tooDeep(maxDepth) }, 'depth');
      // The parser has applied the charset, and a text may still be a form.
      const isText = typeof body === 'string';
      const type = isText ? headers['content-type']?.split(';')[0] : 'application/json';
      peer.headers = { ...headers, 'content-type': type };
      return this.onBodyRead(Buffer.from(isText ? body : toJson(body)));
    }
    const error = new Error(BODY_TAKEN);
    this.place.clients.warn('body taken', () => error);
    this.refuse({ status: 500, error: internalError(error) });
  }
}

function exchangeFor(
  settings: HttpSettings,
  request: IncomingMessage,
  response: ServerResponse,
): NodeExchange {
  const peer = peerOf('http', request.socket, request.headers, request.url);
  return new NodeExchange(settings, peer, request, response);
}

/** For an app's own router. `authenticate` also gets the request, as its middleware left it. */
export function handleRequest(
  settings: HttpSettings,
  request: IncomingMessage,
  response: ServerResponse,
): void {
  const peer = { ...peerOf('http', request.socket, request.headers, request.url), request };
  new NodeExchange(settings, peer, request, response).serve(request.method, request.socket);
}

export function httpTransport(settings: HttpSettings): WebTransport {
  return {
    event: 'request',
    wants: ({ method }) => method === 'POST' || method === 'OPTIONS',
    handle: (request, response: ServerResponse) =>
      exchangeFor(settings, request, response).serve(request.method, request.socket),
    notFound: (request, response: ServerResponse) =>
      exchangeFor(settings, request, response).refuse(
        refusal(404, 'Nothing is served at this path'),
      ),
  };
}
