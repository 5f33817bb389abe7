import { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { internalError } from '../../../core/messages/message-error';
import type { Report } from '../../../core/report';
import type { Codec } from '../../calls/codec';
import type { Frame } from '../../framing/framing';
import { toJson } from '../../json';
import { isDeeperThan, MOST_DEPTH, tooDeep } from '../../limits';
import { GOODBYE_MILLISECONDS } from '../../transports/sockets';
import { peerOf, targetOf } from '../admission/peer';
import { HttpExchange, type HttpSettings } from './exchange';
import type { BodySink, HttpPort, PortEvents, ResponseHeaders } from './port';

const ANSWERED_BY_ANOTHER =
  'Another listener answered a request of ours: add yours to the server before calling serve.';

const BODY_TAKEN =
  'A body parser has read the request, and its raw bytes are needed: put this route before the parser, or use express.raw().';

/** A reply goes in slices of this size, each of which shows that the client still reads. */
const SLICE_BYTES = 64 * 1024;

/** The system takes a reply of this size at once. */
const SMALL_BYTES = 16 * 1024;

/**
 * A socket's latest request. A client may send one before the last is answered, so only the
 * latest one's reply may close the socket. After that it is `null`, and no later request runs.
 */
const LATEST = Symbol('latest request');

type MarkedSocket = Socket & { [LATEST]?: NodePort | null | undefined };

interface NodeHost {
  readonly report: Report;
  /** Whether replies ask for their sockets to be closed. */
  closesSockets(): boolean;
}

/** What middleware leaves on a request whose body it has read. */
interface ReadRequest extends IncomingMessage {
  socket: MarkedSocket;
  body?: unknown;
  rawBody?: unknown;
}

/**
 * A request of Node's HTTP/1.1 or HTTP/2 server. Middleware such as `compression` replaces the
 * response's `write` and `end`, so this relies on no callback of theirs.
 */
export class NodePort implements HttpPort {
  isBackedUp = false;
  readonly #server: NodeHost;
  readonly #request: ReadRequest;
  readonly #response: ServerResponse;
  #events!: PortEvents;
  #slices: Frame[] | undefined;
  #isEnding = false;
  /** Whether the response that has begun is ours, or another's that has been reported. */
  #isAccountedFor = false;

  constructor(server: NodeHost, request: IncomingMessage, response: ServerResponse) {
    this.#server = server;
    this.#request = request;
    this.#response = response;
  }

  get unsentBytes(): number {
    const held = this.#slices?.reduce((sum, { length }) => sum + length, 0) ?? 0;
    return this.#response.writableLength + held;
  }

  get isQueued(): boolean {
    return !this.#isHttp2 && !this.#response.socket;
  }

  get #isHttp2(): boolean {
    return this.#request.httpVersionMajor === 2;
  }

  start(events: PortEvents): void {
    const [{ socket }, response] = [this.#request, this.#response];
    const onGone = (): void => {
      if (socket[LATEST] === this) socket[LATEST] = undefined;
      this.#isAnsweredByAnother();
      events.onGone();
    };
    this.#events = events;
    response.on('close', onGone);
    if (socket.destroyed) queueMicrotask(onGone);
    if (this.#isHttp2) return;
    if (socket[LATEST] === null) return events.onGone();
    socket[LATEST] = this;
    if (!this.isQueued) return;
    // A response that waits behind another on its socket says nothing when the client leaves.
    socket.setMaxListeners(0).on('close', onGone);
    response.on('close', () => socket.off('close', onGone));
  }

  readBody(sink: BodySink, codec: Codec): void {
    const request = this.#request;
    if (this.#isAnsweredByAnother()) return;
    if (request.readableEnded) return this.#useReadBody(sink, codec);
    // A stream's events lose the `AsyncLocalStorage` stores that the app's middleware has set.
    const scope = new AsyncResource('pigeonhole');
    request.on('data', (chunk: Buffer | string) =>
      sink.onChunk(
        typeof chunk === 'string' ? Buffer.from(chunk, request.readableEncoding ?? 'utf8') : chunk,
      ),
    );
    request.on('end', () => {
      // HTTP/2 ends a request that was cut short as it does a whole one.
      if (!(this.#isHttp2 && request.aborted) && !this.#isAnsweredByAnother())
        scope.runInAsyncScope(() => sink.onEnd());
    });
  }

  respond(
    status: number,
    headers: ResponseHeaders,
    body: Frame | undefined,
    isRefusal: boolean,
  ): void {
    if (this.#isAnsweredByAnother()) return;
    const [request, response] = [this.#request, this.#response];
    const isStillSending = isRefusal && !request.readableEnded;
    this.#writeHead(status, headers, isStillSending);
    if (isStillSending) {
      // Closing on a client that still sends would hide the answer from it.
      response.write(body ?? '');
      const timer = setTimeout(() => response.end(), GOODBYE_MILLISECONDS).unref();
      request.resume().once('end', () => (clearTimeout(timer), response.end()));
    } else if (body === undefined) response.end();
    else if (body.length <= SMALL_BYTES) response.end(body);
    else {
      this.#beginSlices();
      this.write(body);
      this.end();
    }
  }

  beginEvents(headers: ResponseHeaders): void {
    this.#writeHead(200, headers, false);
    this.#response.flushHeaders();
    this.#beginSlices();
  }

  write(frame: Frame): void {
    if (frame.length <= SLICE_BYTES) this.#slices?.push(frame);
    else {
      const bytes = typeof frame === 'string' ? Buffer.from(frame) : frame;
      for (let at = 0; at < bytes.length; at += SLICE_BYTES)
        this.#slices?.push(bytes.subarray(at, at + SLICE_BYTES));
    }
    this.#proceed();
  }

  /** A server that closes takes a response that has ended for one that has gone, so it ends last. */
  end(): void {
    this.#isEnding = true;
    this.#proceed();
  }

  /** On HTTP/2 this ends the one stream. */
  destroy(): void {
    this.#slices = undefined;
    this.#request.socket.destroy();
  }

  #writeHead(status: number, headers: ResponseHeaders, isLast: boolean): void {
    const { socket } = this.#request;
    const closes = (isLast || this.#server.closesSockets()) && socket[LATEST] === this;
    if (closes) socket[LATEST] = null;
    this.#response.writeHead(status, closes ? { ...headers, connection: 'close' } : headers);
    this.#isAccountedFor = true;
  }

  #beginSlices(): void {
    this.#slices = [];
    // Such middleware gives `on('drain')` to its own buffer, which says nothing once it has ended.
    this.#response.prependListener('drain', () => {
      this.isBackedUp = false;
      this.#proceed();
      this.#events.onProgress();
    });
  }

  #proceed(): void {
    const response = this.#response;
    for (let slice; !this.isBackedUp && (slice = this.#slices?.shift()) !== undefined;) {
      // Middleware's own buffer may be full while the socket's is not, and no 'drain' need follow that.
      this.isBackedUp = !response.write(slice) && (this.#isHttp2 || response.writableNeedDrain);
    }
    if (this.isBackedUp || !this.#isEnding) return;
    this.#isEnding = false;
    response.end();
  }

  #isAnsweredByAnother(): boolean {
    if (!this.#response.headersSent) return false;
    if (!this.#isAccountedFor) this.#server.report(new Error(ANSWERED_BY_ANOTHER));
    return (this.#isAccountedFor = true);
  }

  /** Parsed JSON can be written again, but its signature and its large integers are lost. */
  #useReadBody(sink: BodySink, codec: Codec): void {
    const { body, rawBody, headers } = this.#request;
    const { protocol, peer, endpoint } = codec;
    const raw = [rawBody, body].find((each) => Buffer.isBuffer(each));
    if (raw) return sink.onWhole(raw);
    if (
      body === undefined ||
      protocol.contentType !== 'application/json' ||
      protocol.needsRawBody
    ) {
      const error = new Error(BODY_TAKEN);
      endpoint.warn('body taken', () => error);
      return sink.onRefused({ status: 500, error: internalError(error) });
    }
    // Writing it again would overflow the stack.
    if (isDeeperThan(body, 2 * MOST_DEPTH))
      return sink.onRefused({
        status: 413,
        error: codec.refused(tooDeep(endpoint.limits.maxDepth), 'depth'),
      });
    // The parser has applied the charset, and a text may still be a form.
    const isText = typeof body === 'string';
    const type = isText ? headers['content-type']?.split(';')[0] : 'application/json';
    peer.headers = { ...headers, 'content-type': type };
    sink.onWhole(Buffer.from(isText ? body : toJson(body)));
  }
}

/** For an app's own router. `authenticate` also gets the request, as its middleware left it. */
export function handleRequest(
  settings: HttpSettings,
  request: IncomingMessage,
  response: ServerResponse,
): void {
  const peer = { ...peerOf('http', request.socket, request.headers, targetOf(request)), request };
  const { clients } = settings;
  const host = { report: clients.settings.report, closesSockets: () => clients.isClosing };
  const port = new NodePort(host, request, response);
  new HttpExchange(settings, peer, port).serve(request.method, request.socket);
}
