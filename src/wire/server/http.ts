import type { IncomingMessage, ServerResponse } from 'node:http';
import { expectedError } from '../../core/message-error';
import { decodeUtf8, PartialFrame } from '../framing/framer';
import { tooLarge } from '../rpc/wire-response';
import { GOODBYE_MILLISECONDS, type Connections, type Occupant, type Refusal } from './connections';
import type { OriginCheck } from './origin';
import { lateMessage } from './protocol';
import { connectionRequest, type WebTransport } from './web-server';

const ANSWERED_BY_ANOTHER =
  'Another listener answered a JSON-RPC request: add yours to the server before calling serve.';

function jsonHeaders(text: string): Record<string, string | number> {
  return { 'content-type': 'application/json', 'content-length': Buffer.byteLength(text) };
}

/** Answers at once, but ends a moment later: closing on a client that still sends hides the answer. */
function refuse(
  request: IncomingMessage,
  response: ServerResponse,
  { status, text }: Refusal,
): void {
  response.writeHead(status, { ...jsonHeaders(text), connection: 'close' }).write(text);
  const timer = setTimeout(() => response.end(), GOODBYE_MILLISECONDS).unref();
  request.resume().once('end', () => {
    clearTimeout(timer);
    response.end();
  });
}

/** Resolves to `undefined` if the client goes away first. */
function readBody(
  request: IncomingMessage,
  connections: Connections,
): Promise<Buffer | Refusal | undefined> {
  const { maxMessageBytes, messageTimeout } = connections.limits;
  return new Promise((resolve) => {
    const body = new PartialFrame();
    const finish = (result: Buffer | Refusal | undefined): void => {
      clearTimeout(timer);
      request.off('data', onData);
      resolve(result);
    };
    const refuseSize = (): void =>
      finish(connections.refusal(413, tooLarge('message', maxMessageBytes)));
    const onData = (chunk: Buffer): void =>
      body.length + chunk.length > maxMessageBytes ? refuseSize() : body.append(chunk);
    const onLate = (): void => finish(connections.refusal(408, lateMessage(messageTimeout)));
    const timer = setTimeout(onLate, messageTimeout);
    if (Number(request.headers['content-length']) > maxMessageBytes) return refuseSize();
    request
      .on('data', onData)
      .on('end', () => finish(body.take()))
      .on('close', () => finish(undefined));
  });
}

/** A response that waits behind another on its socket says nothing when the client leaves. */
function occupantOf({ socket }: IncomingMessage, response: ServerResponse): Occupant {
  return {
    destroy: () => socket.destroy(),
    once: (event, listener): void => {
      const leave = (): void => {
        socket.off(event, leave);
        response.off(event, leave);
        listener();
      };
      // There is one listener for each request that the client has sent ahead.
      socket.setMaxListeners(0).once(event, leave);
      response.once(event, leave);
    },
  };
}

/** Each POST is a connection of its own, with one message or one batch. */
async function post(
  request: IncomingMessage,
  response: ServerResponse,
  connections: Connections,
): Promise<void> {
  const occupant = occupantOf(request, response);
  const admit = await connections.ask(occupant, connectionRequest('http', request));
  if (response.headersSent) throw new Error(ANSWERED_BY_ANOTHER);
  if (typeof admit !== 'function') return refuse(request, response, admit);
  const body = await readBody(request, connections);
  if (body === undefined) return;
  if (!Buffer.isBuffer(body)) return refuse(request, response, body);
  const nothing = (): void => undefined;
  const connection = admit({ isBackedUp: () => false, setReading: nothing, end: nothing });
  connection.receive(decodeUtf8(body)?.trim(), (text) => {
    if (response.headersSent) return connections.report(new Error(ANSWERED_BY_ANOTHER));
    if (text === undefined) return void response.writeHead(204).end();
    // A closing server takes a response that has ended for one that has gone.
    response.writeHead(200, jsonHeaders(text)).write(text, () => response.end());
    if (request.socket.destroyed) return;
    const cutOff = setTimeout(() => occupant.destroy(), connections.limits.messageTimeout).unref();
    occupant.once('close', () => clearTimeout(cutOff));
  });
}

export function httpTransport(connections: Connections, checkOrigin: OriginCheck): WebTransport {
  const misuse = (status: number, message: string): Refusal =>
    connections.refusal(status, expectedError('UNAVAILABLE', message));
  return {
    event: 'request',
    wants: ({ method }) => method === 'POST' || method === 'OPTIONS',
    notFound: (request, response: ServerResponse) =>
      refuse(request, response, misuse(404, 'Nothing is served at this path')),
    handle: (request, response: ServerResponse) => {
      const forbidden = checkOrigin(request);
      if (forbidden) return refuse(request, response, connections.refusal(403, forbidden));
      const { origin, 'access-control-request-headers': asked = '' } = request.headers;
      if (origin)
        response.setHeader('access-control-allow-origin', origin).setHeader('vary', 'origin');
      if (request.method === 'POST') {
        return void post(request, response, connections).catch((error) =>
          connections.report(error),
        );
      }
      response.setHeader('allow', 'POST, OPTIONS');
      if (request.method !== 'OPTIONS') {
        return refuse(request, response, misuse(405, 'Send JSON-RPC messages by POST'));
      }
      response
        .setHeader('access-control-allow-headers', asked)
        .setHeader('access-control-max-age', 600);
      response.writeHead(204).end();
    },
  };
}
