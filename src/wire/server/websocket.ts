import { STATUS_CODES, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { WebSocketServer, type WebSocket } from 'ws';
import { expectedError } from '../../core/message-error';
import { decodeUtf8 } from '../framing/framer';
import { corkInBursts } from '../framing/gathered-writes';
import { errorText } from '../rpc/envelope';
import type { Admit, Connections, Refusal } from './connections';
import { FlowControl } from './flow-control';
import type { Limits } from './options';
import type { OriginCheck } from './origin';
import { lateMessage } from './protocol';
import { endSocket } from './tcp';
import { connectionRequest, type WebTransport } from './web-server';
import { MessageBoundaries } from './websocket-boundaries';

const GOING_AWAY = 1001;
const POLICY_VIOLATION = 1008;

function refuse(socket: Socket, { status, text }: Refusal): void {
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: application/json',
    `Content-Length: ${Buffer.byteLength(text)}`,
  ];
  endSocket(socket, `${head.join('\r\n')}\r\n\r\n${text}`);
}

function serveWebSocket(webSocket: WebSocket, socket: Socket, admit: Admit, limits: Limits): void {
  const gather = corkInBursts(socket);
  const send = (text: string | undefined): boolean => {
    if (text === undefined || webSocket.readyState !== webSocket.OPEN) return false;
    gather();
    webSocket.send(text);
    flow.afterWrite();
    return true;
  };
  const close = (code: number): void => {
    webSocket.close(code);
    endSocket(socket);
  };
  const flow = new FlowControl(
    {
      output: socket,
      pause: () => webSocket.pause(),
      resume: () => webSocket.resume(),
      cutOff: () => webSocket.terminate(),
      onLateMessage: () => {
        send(errorText(null, lateMessage(limits.messageTimeout)));
        close(POLICY_VIOLATION);
      },
      onDrain: () => connection.onDrain(),
    },
    limits,
  );
  const connection = admit({
    push: (text) => flow.mayPush() && send(text),
    isBackedUp: () => flow.isBackedUp,
    setReading: (isReading) => flow.setReading(isReading),
    end: () => close(GOING_AWAY),
  });

  let isAlive = true;
  const pings = setInterval(() => {
    // While we do not read, we cannot see an answer.
    if (!isAlive && !flow.isPaused) return webSocket.terminate();
    isAlive = flow.isPaused;
    webSocket.ping();
  }, limits.pingInterval).unref();
  const boundaries = new MessageBoundaries();
  socket.on('data', (chunk: Buffer) => {
    isAlive = true;
    const hasProgressed = boundaries.push(chunk);
    flow.afterRead(boundaries.isMidMessage, hasProgressed);
    // The library answers pings by itself, and those answers must be read like any others.
    flow.afterWrite();
  });
  webSocket.on('message', (data: Buffer) => connection.receive(decodeUtf8(data), send));
  // The library has already closed with the fitting code, such as 1009 for a message too large.
  webSocket.on('error', () => endSocket(socket));
  socket.once('close', () => {
    clearInterval(pings);
    flow.stop();
  });
}

export function webSocketTransport(
  connections: Connections,
  checkOrigin: OriginCheck,
): WebTransport {
  const { limits } = connections;
  const handshakes = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: limits.maxMessageBytes,
  });
  const upgrade = async (request: IncomingMessage, socket: Socket, head: Buffer): Promise<void> => {
    const forbidden = checkOrigin(request);
    const admit = forbidden
      ? connections.refusal(403, forbidden)
      : await connections.ask(socket, connectionRequest('ws', request));
    if (typeof admit !== 'function') return refuse(socket, admit);
    handshakes.handleUpgrade(request, socket, head, (webSocket) =>
      serveWebSocket(webSocket, socket, admit, limits),
    );
  };
  // From the upgrade on, Node no longer listens for a socket's errors, and a reset is routine.
  const guarded = (socket: Socket): Socket => socket.on('error', () => undefined);
  const noSuchPath = expectedError('UNAVAILABLE', 'Nothing is served at this path');
  return {
    event: 'upgrade',
    handle: (request, socket: Socket, head: Buffer) => void upgrade(request, guarded(socket), head),
    notFound: (_, socket: Socket) => refuse(guarded(socket), connections.refusal(404, noSuchPath)),
  };
}
