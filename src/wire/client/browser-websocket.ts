import type { MessageError } from '../../core/messages/message-error';
import type { FrameListener, LinkEvents } from '../connection/link';
import type { Frame } from '../framing/framing';
import {
  closeArguments,
  closeReason,
  GIVEN_UP,
  isDrop,
  NORMAL_CLOSURE,
  POLICY_VIOLATION,
  WHY_REFUSED,
} from '../transports/websocket-close';
import { agreeOn, bytesOf, refusalIn, type Attempt, type ClientLink, type Dial } from './dial';

interface BrowserSocket {
  binaryType: string;
  readonly bufferedAmount: number;
  readonly protocol: string;
  readonly readyState: number;
  onopen: (() => void) | null;
  onmessage: ((event: { data: string | ArrayBuffer }) => void) | null;
  onclose: ((event: { code: number; reason: string }) => void) | null;
  send(frame: Frame): void;
  close(code?: number, reason?: string): void;
}

declare const WebSocket: new (url: string, protocols: string[]) => BrowserSocket;

const OPEN = 1;

const BACKED_UP_BYTES = 256 * 1024;

/** A browser does not say when its buffer has drained. */
const POLL_MILLISECONDS = 20;

function frameOf(data: string | ArrayBuffer): Frame {
  return typeof data === 'string' ? data : new Uint8Array(data);
}

function open({ url, subprotocols }: Attempt, ...more: string[]): BrowserSocket {
  const socket = new WebSocket(url.href, [...subprotocols, ...more]);
  socket.binaryType = 'arraybuffer';
  return socket;
}

class BrowserLink implements ClientLink {
  readonly wrapping = BrowserLink;
  readonly isPage = true;
  readonly halfReadBytes = 0;
  isBackedUp = false;
  readonly isReading = true;
  signsOfLife = 0;
  readonly #socket: BrowserSocket;
  #events!: LinkEvents;

  constructor(socket: BrowserSocket) {
    this.#socket = socket;
  }

  get unsentBytes(): number {
    return this.#socket.bufferedAmount;
  }

  get isWritable(): boolean {
    return this.#socket.readyState === OPEN;
  }

  start(frames: FrameListener, events: LinkEvents): void {
    this.#events = events;
    this.#socket.onclose = ({ code, reason }): void =>
      events.onClosed(closeReason(code, reason), !isDrop(code, true));
    this.#socket.onmessage = ({ data }): void => {
      this.signsOfLife++;
      frames.onFrame(bytesOf(frameOf(data)));
    };
  }

  wrap(frame: Frame): Frame {
    return frame;
  }

  write(frame: Frame): void {
    if (!this.isWritable) return;
    this.#socket.send(frame);
    if (this.isBackedUp || this.unsentBytes < BACKED_UP_BYTES) return;
    this.isBackedUp = true;
    const timer = setInterval(() => {
      if (this.unsentBytes >= BACKED_UP_BYTES / 2 && this.isWritable) return;
      clearInterval(timer);
      this.isBackedUp = false;
      this.signsOfLife++;
      this.#events.onDrain();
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
    this.#socket.close(GIVEN_UP);
    // A browser may take minutes to give up on the closing handshake.
    this.#events.onClosed(closeReason(NORMAL_CLOSURE, ''));
  }
}

/** A browser keeps a refusal to itself, so a second handshake asks the server for it. */
function askWhy(attempt: Attempt): BrowserSocket {
  const socket = open(attempt, WHY_REFUSED);
  const giveUp = (): void => attempt.fail('The WebSocket failed');
  socket.onopen = (): void => void (socket.protocol === WHY_REFUSED || giveUp());
  socket.onmessage = ({ data }): void =>
    attempt.fail(refusalIn(frameOf(data), attempt.codec) ?? 'The WebSocket failed');
  socket.onclose = giveUp;
  return socket;
}

export const dialBrowserWebSocket: Dial = (attempt) => {
  if (attempt.headers)
    throw new TypeError('a browser sends no headers on a WebSocket: use the query or a cookie');
  let socket = open(attempt);
  socket.onclose = (): void => void (socket = askWhy(attempt));
  socket.onopen = (): void => {
    agreeOn(socket.protocol, attempt.peer);
    attempt.succeed(() => new BrowserLink(socket));
  };
  return () => {
    socket.onclose = null;
    socket.close(GIVEN_UP);
  };
};
