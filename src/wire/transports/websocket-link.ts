import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import type { MessageError } from '../../core/messages/message-error';
import type { WireConnection } from '../connection/connection';
import type { Frame } from '../framing/framing';
import { tooLarge } from '../limits';
import { SocketLink } from './socket-link';
import { endSocket } from './sockets';
import { closeArguments, closeReason, GOING_AWAY, NORMAL_CLOSURE } from './websocket-close';
import { MessageBoundaries, serverFrame } from './websocket-frames';

/** One WebSocket of `ws`, at either end. */
export class WebSocketLink extends SocketLink {
  readonly #webSocket: WebSocket;
  readonly #socket: Socket;
  /** A client masks each frame anew, which it leaves to `ws`. */
  readonly #isClient: boolean;
  readonly #boundaries = new MessageBoundaries();

  constructor(webSocket: WebSocket, socket: Socket, isClient: boolean) {
    super(socket);
    this.#webSocket = webSocket;
    this.#socket = socket;
    this.#isClient = isClient;
  }

  get wrapping(): object {
    return this.#isClient ? WebSocketLink : serverFrame;
  }

  get halfReadBytes(): number {
    return this.#boundaries.halfReadBytes;
  }

  start(connection: WireConnection): void {
    this.connection = connection;
    this.#webSocket
      .on('message', (data: Buffer) => connection.receive(data))
      .on('error', (error: NodeJS.ErrnoException) => this.#onError(error))
      .on('close', (code, text) => this.onClosed(closeReason(code, text.toString())));
    this.#socket.on('data', (chunk: Buffer) => {
      if (this.#isClient) return this.afterRead(false, true);
      const hasProgressed = this.#boundaries.push(chunk);
      this.afterRead(this.#boundaries.isMidMessage, hasProgressed);
      // The library answers pings by itself, and those answers must be read like any others.
      this.afterWrite();
    });
  }

  wrap(frame: Frame): Frame {
    return this.#isClient ? frame : serverFrame(frame);
  }

  ping(): void {
    if (this.#isOpen()) this.#webSocket.ping();
  }

  end(reason?: MessageError): void {
    this.flushBacklog();
    this.#webSocket.close(...closeArguments(reason, this.#isClient ? NORMAL_CLOSURE : GOING_AWAY));
    endSocket(this.#socket);
  }

  destroy(): void {
    this.dropBacklog();
    this.#webSocket.terminate();
  }

  protected override pack(pieces: Frame[]): Frame[] {
    return this.#isClient ? pieces : super.pack(pieces);
  }

  protected send(pieces: Frame[]): void {
    if (!this.#isOpen()) return;
    if (!this.#isClient) return void this.#socket.write(pieces[0] as Uint8Array);
    this.#socket.cork();
    for (const piece of pieces) this.#webSocket.send(piece);
    this.#socket.uncork();
  }

  protected pause(isPaused: boolean): void {
    if (isPaused) this.#webSocket.pause();
    else this.#webSocket.resume();
  }

  #isOpen(): boolean {
    return this.#webSocket.readyState === this.#webSocket.OPEN;
  }

  /** The library has already closed with the fitting code, such as 1009 for a message too large. */
  #onError({ code, message }: NodeJS.ErrnoException): void {
    const { connection } = this;
    const limit = connection.endpoint.limits.maxMessageBytes;
    const isTooLarge = code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH';
    endSocket(this.#socket);
    this.onClosed(
      isTooLarge ? connection.refused(tooLarge('message', limit), 'size').message : message,
    );
  }
}
