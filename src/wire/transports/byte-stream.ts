import type { Readable, Writable } from 'node:stream';
import { expectedError, isMessageError } from '../../core/messages/message-error';
import type { WireConnection } from '../connection/connection';
import { dropPromise, isFrame, lines, type Frame, type Framing } from '../framing/framing';
import { HEAD_BYTES, Splitter, type FrameSink } from '../framing/splitter';
import type { Peer, Protocol } from '../protocol';
import { SocketLink } from './socket-link';

/** Any page can make a browser send a request to a port, and its body would pass for a frame. */
const HTTP_REQUEST =
  /^(?:GET|POST|HEAD|OPTIONS|PUT|DELETE|PATCH) \/\S*(?: HTTP\/1\.[01]\r?$|(?<=.{199})$)/;

const DEFAULT_FRAMING = lines();

export function framingOf(protocol: Protocol, peer: Peer): Framing {
  return protocol.framing ?? protocol.framingFor?.(peer) ?? DEFAULT_FRAMING;
}

export interface ByteStream {
  input: Readable;
  output: Writable;
  /** What says 'close', exactly once. */
  events: { once(event: 'close', listener: () => void): unknown };
  write(bytes: Uint8Array): unknown;
  /** Closes once what was written has gone. */
  end(): void;
  destroy(): void;
  /** The input has ended, while answers may still be owed. */
  onInputEnd?(connection: WireConnection): void;
}

/** One connection over a stream of bytes, as TCP and stdio are, at either end. */
export class ByteStreamLink extends SocketLink implements FrameSink {
  readonly wrapping: Framing;
  readonly #stream: ByteStream;
  #splitter!: Splitter;
  #isFirst = true;

  constructor(stream: ByteStream, framing: Framing) {
    super(stream.output);
    this.wrapping = framing;
    this.#stream = stream;
  }

  get halfReadBytes(): number {
    return this.#splitter?.heldBytes ?? 0;
  }

  start(connection: WireConnection): void {
    const { input, output, events } = this.#stream;
    const { endpoint, protocol, peer } = connection;
    const headBytes = protocol.oversized ? HEAD_BYTES : 0;
    this.connection = connection;
    this.#splitter = new Splitter(this.wrapping, endpoint.limits.maxMessageBytes, headBytes, this);
    let reason = peer.isServer ? 'The server hung up' : 'The client hung up';
    const onData = (chunk: Buffer): void => this.#read(chunk);
    const onError = (error: NodeJS.ErrnoException): void => {
      reason = error.message || `${error.code}`;
      this.destroy();
    };
    events.once('close', () => {
      input.off('data', onData);
      this.#splitter.stop();
      this.onClosed(reason);
    });
    for (const stream of new Set([input, output])) stream.on('error', onError);
    input.on('data', onData).on('end', () => this.#onEnd());
    if (this.isReading) input.resume();
    // An empty input may have ended while the client was being authenticated.
    if (input.readableEnded) this.#onEnd();
  }

  wrap(frame: Frame): Frame {
    const wrapped = this.wrapping.wrap ? this.wrapping.wrap(frame) : frame;
    if (isFrame(wrapped)) return wrapped;
    dropPromise(wrapped);
    throw new TypeError("The framing's wrap gave no frame: return text or bytes.");
  }

  end(): void {
    this.#splitter?.stop();
    this.flushBacklog();
    this.#stream.end();
  }

  destroy(): void {
    this.#splitter?.stop();
    this.dropBacklog();
    this.#stream.destroy();
  }

  onFrame(frame: Buffer): void {
    if (!this.#isFirst || this.#isServed(frame)) this.connection.receive(frame);
  }

  onOversized(head: Buffer): void {
    if (!this.#isFirst || this.#isServed(head)) this.connection.onOversized(head);
  }

  protected send([bytes]: Frame[]): void {
    this.#stream.write(bytes as Uint8Array);
  }

  protected pause(isPaused: boolean): void {
    if (isPaused) this.#stream.input.pause();
    else this.#stream.input.resume();
  }

  #isServed(start: Buffer): boolean {
    this.#isFirst = false;
    if (!HTTP_REQUEST.test(start.toString('latin1', 0, HEAD_BYTES))) return true;
    this.connection.ending.hangUp(
      expectedError('INVALID_PAYLOAD', 'This port takes messages of its own, not HTTP'),
    );
    return false;
  }

  #read(chunk: Buffer): void {
    try {
      const hasProgressed = this.#splitter.push(chunk);
      this.flush();
      this.afterRead(this.#splitter.isMidFrame, hasProgressed);
    } catch (error) {
      this.#onBroken(error);
    }
  }

  #onEnd(): void {
    try {
      this.#splitter.end();
    } catch (error) {
      this.#onBroken(error);
    }
    this.afterRead(false, true);
    if (this.connection.peer.isServer) return this.onClosed('The server hung up');
    this.connection.onInputEnd();
    this.#stream.onInputEnd?.(this.connection);
  }

  /** The stream cannot be followed any further, but what came before is still answered. */
  #onBroken(error: unknown): void {
    const { connection } = this;
    this.#splitter.stop();
    this.afterRead(false, true);
    if (!isMessageError(error)) return connection.fault(error);
    connection.ending.sayGoodbye(connection.refused(error, 'unreadable'));
    connection.ending.finish(error, connection.endpoint.limits.messageTimeout);
  }
}
