import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { expectedError, type MessageError } from '../../core/messages/message-error';
import type { Frame } from '../framing/framing';
import { tooLarge } from '../limits';
import { SocketLink, type LinkTerms } from './socket-link';
import { closeArguments, closeReason, GOING_AWAY, isDrop, NORMAL_CLOSURE } from './websocket-close';
import { MessageBoundaries, serverFrame } from './websocket-frames';

/** One WebSocket of `ws`, at either end. A client masks each frame anew, which it leaves to `ws`. */
export class WebSocketLink extends SocketLink {
  readonly #webSocket: WebSocket;
  readonly #socket: Socket;
  readonly #boundaries = new MessageBoundaries();
  /** The signs of life that there were at the last ping, or -1. */
  #pingedAt = -1;
  /** When that ping has arrived at the latest, behind all that was sent before it. */
  #pingArrival = 0;

  constructor(webSocket: WebSocket, socket: Socket, terms: LinkTerms) {
    super(socket, terms);
    this.#webSocket = webSocket;
    this.#socket = socket;
  }

  get wrapping(): object {
    return this.terms.isClient ? WebSocketLink : serverFrame;
  }

  get halfReadBytes(): number {
    return this.#boundaries.halfReadBytes;
  }

  get isWritable(): boolean {
    return this.#webSocket.readyState === this.#webSocket.OPEN;
  }

  protected listen(): void {
    this.#webSocket
      .on('message', (data: Buffer) => this.frames.onFrame(data))
      .on('pong', () => this.#onPong())
      .on('error', (error: NodeJS.ErrnoException) => this.#onError(error))
      .on('close', (code, text) =>
        this.onClosed(closeReason(code, text.toString()), !isDrop(code, this.terms.isClient)),
      );
    this.#socket.on('data', (chunk: Buffer) => {
      if (this.terms.isClient) return this.afterRead(false, true);
      const hasProgressed = this.#boundaries.push(chunk);
      this.afterRead(this.#boundaries.isMidMessage, hasProgressed);
      // The library answers pings by itself, and those answers must be read like any others.
      this.output.check();
    });
  }

  wrap(frame: Frame): Frame {
    return this.terms.isClient ? frame : serverFrame(frame);
  }

  ping(): void {
    if (this.isWritable) this.#webSocket.ping();
  }

  /** A server's round of pings: it drops a client that has had the last one and shown no life since. */
  onSweep(): void {
    if (!this.isWritable) return;
    if (!this.isReading) {
      // No answer could be seen. And to a client that has sent its last and gone, a ping draws a reset.
      this.#pingedAt = -1;
      if (this.events.owesAnswers) this.ping();
    } else if (this.#pingedAt !== this.signsOfLife) {
      [this.#pingedAt, this.#pingArrival] = [this.signsOfLife, this.output.latestArrival];
      this.ping();
    } else if (performance.now() >= this.#pingArrival) {
      this.destroy();
      this.onClosed(expectedError('TIMEOUT', 'The client did not answer a ping'));
    }
  }

  end(reason?: MessageError): void {
    this.output.finish();
    this.#webSocket.close(
      ...closeArguments(reason, this.terms.isClient ? NORMAL_CLOSURE : GOING_AWAY),
    );
    this.linger(reason !== undefined);
    // Otherwise the socket ends only after the other side's close, since a proxy would stop at the first end.
    if (reason) this.#socket.end();
  }

  destroy(): void {
    this.output.drop();
    this.#webSocket.terminate();
  }

  override pack(pieces: Frame[], isKept: boolean): Frame[] {
    return this.terms.isClient ? pieces : super.pack(pieces, isKept);
  }

  send(packed: Frame[]): void {
    if (!this.isWritable) return;
    if (!this.terms.isClient) return void this.#socket.write(packed[0] as Uint8Array);
    this.#socket.cork();
    for (const piece of packed) this.#webSocket.send(piece);
    this.#socket.uncork();
  }

  protected pause(isPaused: boolean): void {
    if (isPaused) this.#webSocket.pause();
    else this.#webSocket.resume();
  }

  #onPong(): void {
    this.output.confirm(this.#pingArrival);
    this.#pingArrival = 0;
  }

  /** The library has already closed with the fitting code, such as 1009 for a message too large. */
  #onError({ code, message }: NodeJS.ErrnoException): void {
    const error = tooLarge('message', this.terms.limits.maxMessageBytes);
    const isTooLarge = code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH';
    if (isTooLarge) this.events.onBadInput(error, 'size');
    this.events.onClosed(isTooLarge ? error : expectedError('UNAVAILABLE', message), true);
    this.linger(true);
    this.#socket.end();
  }
}
