import type { MessageError } from '../../core/messages/message-error';
import type { WireConnection } from '../connection/connection';
import type { Frame } from '../framing/framing';
import {
  closeArguments,
  closeReason,
  NORMAL_CLOSURE,
  POLICY_VIOLATION,
  WHY_REFUSED,
} from '../transports/websocket-close';
import { bytesOf, refusalIn, type Attempt, type ClientLink, type Dial } from './dial';

interface BrowserSocket {
  binaryType: string;
  readonly bufferedAmount: number;
  readonly protocol: string;
  onopen: (() => void) | null;
  onmessage: ((event: { data: string | ArrayBuffer }) => void) | null;
  onclose: ((event: { code: number; reason: string }) => void) | null;
  send(frame: Frame): void;
  close(code?: number, reason?: string): void;
}

declare const WebSocket: new (url: string, protocols: string[]) => BrowserSocket;

const BACKED_UP_BYTES = 256 * 1024;

/** A browser does not say when its buffer has drained. */
const POLL_MILLISECONDS = 20;

function frameOf(data: string | ArrayBuffer): Frame {
  return typeof data === 'string' ? data : new Uint8Array(data);
}

function open({ url, options }: Attempt, ...more: string[]): BrowserSocket {
  const socket = new WebSocket(url.href, [...(options.subprotocols ?? []), ...more]);
  socket.binaryType = 'arraybuffer';
  return socket;
}

class BrowserLink implements ClientLink {
  readonly wrapping = BrowserLink;
  readonly halfReadBytes = 0;
  isBackedUp = false;
  isAlive = true;
  readonly #socket: BrowserSocket;
  #connection!: WireConnection;

  constructor(socket: BrowserSocket) {
    this.#socket = socket;
  }

  get unsentBytes(): number {
    return this.#socket.bufferedAmount;
  }

  start(connection: WireConnection): void {
    this.#connection = connection;
    this.#socket.onclose = ({ code, reason }): void =>
      connection.onClosed(closeReason(code, reason));
    this.#socket.onmessage = ({ data }): void => {
      this.isAlive = true;
      connection.receive(bytesOf(frameOf(data)));
    };
  }

  wrap(frame: Frame): Frame {
    return frame;
  }

  write(frame: Frame): void {
    this.#socket.send(frame);
    if (this.isBackedUp || this.unsentBytes < BACKED_UP_BYTES) return;
    this.isBackedUp = true;
    const timer = setInterval(() => {
      if (this.unsentBytes >= BACKED_UP_BYTES / 2 && !this.#connection.isClosed) return;
      clearInterval(timer);
      this.isBackedUp = false;
      this.#connection.onDrain();
    }, POLL_MILLISECONDS);
  }

  setReading(): void {
    // A browser reads whatever comes.
  }

  end(reason?: MessageError): void {
    const [code, text] = closeArguments(reason, NORMAL_CLOSURE);
    // A page may send no other code below 3000.
    this.#socket.close(code === POLICY_VIOLATION ? NORMAL_CLOSURE : code, text);
  }

  destroy(): void {
    this.#socket.close();
  }
}

/** A browser keeps a refusal to itself, so a second handshake asks the server for it. */
function askWhy(attempt: Attempt): BrowserSocket {
  const socket = open(attempt, WHY_REFUSED);
  const giveUp = (): void => attempt.fail('The WebSocket failed');
  socket.onopen = (): void => void (socket.protocol === WHY_REFUSED || giveUp());
  socket.onmessage = ({ data }): void =>
    attempt.fail(refusalIn(frameOf(data), attempt) ?? 'The WebSocket failed');
  socket.onclose = giveUp;
  return socket;
}

export const dialBrowserWebSocket: Dial = (attempt) => {
  if (attempt.headers)
    throw new TypeError('a browser sends no headers on a WebSocket: use the query or a cookie');
  let socket = open(attempt);
  socket.onclose = (): void => void (socket = askWhy(attempt));
  socket.onopen = (): void => {
    if (socket.protocol) attempt.peer.subprotocol = socket.protocol;
    attempt.succeed(() => new BrowserLink(socket));
  };
  return () => {
    socket.onclose = null;
    socket.close();
  };
};
