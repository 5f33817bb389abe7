import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { WebSocket } from 'ws';
import type { MessageError } from '../../core/message-error';
import { corkInBursts } from '../framing/gathered-writes';
import { errorFromRpc } from '../rpc/envelope';
import type { Transport } from './link';
import { abandonSoon, KEEP_ALIVE_MILLISECONDS } from './stream-link';
import { webSocketLink } from './websocket-link';

const MOST_REFUSAL_BYTES = 64 * 1024;

/** Our server says in the body why it refuses a handshake. */
async function refusalIn(response: IncomingMessage): Promise<MessageError | string> {
  try {
    let text = '';
    for await (const chunk of response.setEncoding('utf8')) {
      if ((text += chunk as string).length > MOST_REFUSAL_BYTES) break;
    }
    const { error } = JSON.parse(text) as { error?: unknown };
    if (typeof error === 'object') return errorFromRpc(error);
  } catch {
    // Some other server answered, and its status is all there is to tell.
  }
  return `The server answered with HTTP status ${response.statusCode}`;
}

export const nodeWebSocketTransport: Transport = {
  canPush: true,
  canReconnect: true,
  open(url, { headers, maxMessageBytes }, events) {
    const webSocket = new WebSocket(url, {
      headers,
      maxPayload: maxMessageBytes,
      perMessageDeflate: false,
    });
    const link = webSocketLink(webSocket, events);
    let socket: Socket | undefined;
    let gather: (() => void) | undefined;
    webSocket.once('upgrade', (response) => {
      socket = response.socket.setKeepAlive(true, KEEP_ALIVE_MILLISECONDS);
      gather = corkInBursts(socket);
    });
    webSocket.once('unexpected-response', (_, response) => {
      void refusalIn(response).then((reason) => events.closed(reason));
    });
    return {
      ...link,
      send: (text): void => {
        gather?.();
        webSocket.send(text);
      },
      close: (): void => {
        link.close();
        if (socket) abandonSoon(socket);
      },
    };
  },
};
