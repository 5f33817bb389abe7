import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import {
  expectedError,
  isMessageError,
  type MessageError,
} from '../../core/messages/message-error';
import type { Codec } from '../calls/codec';
import { copyOf, dropPromise, isFrame, lines, type Frame, type Framing } from '../framing/framing';
import { HEAD_BYTES, Splitter, type FrameSink } from '../framing/splitter';
import type { Peer, Protocol } from '../protocol';
import { SocketLink } from './socket-link';
import { reasonOf } from './sockets';

/** Any page can make a browser send a request to a port, and its body would pass for a frame. */
const HTTP_REQUEST =
  /^(?:GET|POST|HEAD|OPTIONS|PUT|DELETE|PATCH) \/\S*(?: HTTP\/1\.[01]\r?$|(?<=.{199})$)/;

const DEFAULT_FRAMING = lines();

function framingOf(protocol: Protocol, peer: Peer): Framing {
  return protocol.framing ?? protocol.framingFor?.(peer) ?? DEFAULT_FRAMING;
}

/** In a framing of the user's it would be taken for the start of a frame. */
export function invitationOf({ framing, resumeWords }: Protocol): string | undefined {
  return framing ? undefined : resumeWords?.invitation;
}

/** Why a client is not let in, as bytes, if its protocol has a way to say it. */
export function lastWords(
  codec: Codec | undefined,
  { error }: { error: MessageError },
): Frame | undefined {
  const frame = codec?.goodbye(error);
  try {
    return codec && frame !== undefined
      ? copyOf(framed(frame, framingOf(codec.protocol, codec.peer)))
      : undefined;
  } catch (cause) {
    return void codec?.endpoint.report(cause);
  }
}

function framed(frame: Frame, framing: Framing): Frame {
  const wrapped = framing.wrap ? framing.wrap(frame) : frame;
  if (isFrame(wrapped)) return wrapped;
  dropPromise(wrapped);
  throw new TypeError("The framing's wrap gave no frame: return text or bytes.");
}

export interface ByteStream {
  input: Readable;
  output: Writable;
  /** What says 'close', exactly once. */
  events: { once(event: 'close', listener: () => void): unknown };
  write(bytes: Uint8Array): unknown;
  /** Tells the other end that nothing follows what was written. */
  end(): void;
  destroy(): void;
  /** Whether what was written stays readable, however soon this end closes. */
  isPipe?: boolean;
  /** The milliseconds that answers get once the input has ended. The default is no limit. */
  patience?: number | undefined;
}

export function streamOf(socket: Socket): ByteStream {
  return {
    input: socket,
    output: socket,
    events: socket,
    write: (bytes) => socket.write(bytes),
    end: () => void socket.end(),
    destroy: () => void socket.destroy(),
  };
}

/** One connection over a stream of bytes, as TCP and stdio are, at either end. */
export class ByteStreamLink extends SocketLink implements FrameSink {
  readonly wrapping: Framing;
  /** Whether its input has ended between two frames while it was to be resumed. */
  hasEndedWhole = false;
  readonly #stream: ByteStream;
  readonly #splitter: Splitter;
  readonly #invitation: string | undefined;
  #isFirst = true;
  #hasEnded = false;

  constructor(stream: ByteStream, { protocol, peer, endpoint: { limits } }: Codec) {
    super(stream.output, { limits, isClient: peer.isServer === true });
    const headBytes = protocol.oversized ? HEAD_BYTES : 0;
    this.wrapping = framingOf(protocol, peer);
    this.#stream = stream;
    this.#invitation = invitationOf(protocol);
    this.#splitter = new Splitter(this.wrapping, limits.maxMessageBytes, headBytes, this);
  }

  get halfReadBytes(): number {
    return this.#splitter.heldBytes;
  }

  get hasInputEnded(): boolean {
    return this.#stream.input.readableEnded;
  }

  get isWritable(): boolean {
    return !this.#hasEnded;
  }

  protected listen(): void {
    const { input, output } = this.#stream;
    let reason = this.terms.isClient ? 'The server hung up' : 'The client hung up';
    const onData = (chunk: Buffer): void => this.#read(chunk);
    const onError = (error: NodeJS.ErrnoException): void => {
      reason = reasonOf(error);
      this.destroy();
    };
    this.#stream.events.once('close', () => {
      input.off('data', onData);
      this.#stop(reason);
    });
    input.on('error', onError);
    // A client that has closed its end of one pipe may still have messages in the other.
    if (output !== (input as unknown))
      output.on('error', this.terms.isClient ? onError : () => this.#onOutputLost());
    input.on('data', onData).on('end', () => this.#onEnd());
    if (this.isReading) input.resume();
    // An empty input may have ended while the client was being authenticated.
    if (input.readableEnded) this.#onEnd();
  }

  wrap(frame: Frame): Frame {
    const wrapped = framed(frame, this.wrapping);
    return wrapped === frame ? frame : copyOf(wrapped);
  }

  override write(wrapped: Frame): void {
    if (!this.#hasEnded) this.output.write(wrapped);
  }

  writeLent(frame: Uint8Array): void {
    // A framing may write into what it is given.
    const wrapped = this.wrapping.wrap ? framed(copyOf(frame), this.wrapping) : frame;
    if (typeof wrapped === 'string') this.write(wrapped);
    else if (!this.#hasEnded) this.output.writeLent(wrapped);
  }

  end(reason?: MessageError): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    if (reason) this.#stopSplitting();
    this.output.finish();
    this.linger(reason !== undefined, this.#stream.isPipe);
    this.#stream.end();
  }

  destroy(): void {
    this.#hasEnded = true;
    this.#splitter.stop();
    this.output.drop();
    this.#stream.destroy();
  }

  send([bytes]: Frame[]): void {
    this.#stream.write(bytes as Uint8Array);
  }

  onFrame(frame: Buffer): void {
    if (!this.#isFirst || this.#isServed(frame)) this.frames.onFrame(frame);
  }

  onOversized(head: Buffer): void {
    if (!this.#isFirst || this.#isServed(head)) this.frames.onOversized(head);
  }

  protected pause(isPaused: boolean): void {
    if (isPaused) this.#stream.input.pause();
    else this.#stream.input.resume();
  }

  #isServed(start: Buffer): boolean {
    this.#isFirst = false;
    if (!HTTP_REQUEST.test(start.toString('latin1', 0, HEAD_BYTES))) return true;
    this.#onBroken(
      expectedError('INVALID_PAYLOAD', 'This port takes messages of its own, not HTTP'),
    );
    return false;
  }

  #read(chunk: Buffer): void {
    try {
      if (this.signsOfLife === 0 && chunk.toString('latin1', 0, 1) === this.#invitation)
        this.events.onInvitation?.();
      const hasProgressed = this.#splitter.push(chunk);
      this.output.flush();
      this.afterRead(this.#splitter.isMidFrame, hasProgressed);
    } catch (error) {
      this.#onBroken(error);
    }
  }

  #onEnd(): void {
    if (this.events.isResumable) {
      this.hasEndedWhole = !this.#splitter.isMidFrame;
      return this.destroy();
    }
    try {
      this.#splitter.end();
    } catch (error) {
      this.#onBroken(error);
    }
    this.afterRead(false, true);
    if (!this.terms.isClient) this.events.onInputEnd(this.#stream.patience ?? Infinity);
    // A server that has hung up still reads what is on its way.
    else if (this.unsentBytes > 0) this.end();
    else this.#stop('The server hung up');
  }

  #onOutputLost(): void {
    this.end();
    this.events.onDrain();
  }

  #onBroken(error: unknown): void {
    this.#stopSplitting();
    if (isMessageError(error)) this.events.onBadInput(error, 'unreadable');
    else this.events.fail(error);
  }

  #stopSplitting(): void {
    this.#splitter.stop();
    this.afterRead(false, true);
  }

  #stop(reason: string): void {
    this.#hasEnded = true;
    this.#splitter.stop();
    this.onClosed(expectedError('UNAVAILABLE', reason));
  }
}
