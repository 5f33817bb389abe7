import { Cancellation } from '../../core/cancellation';
import type { Delivery } from '../../core/dispatch/invocation/delivery';
import { isPending, type Outcome } from '../../core/dispatch/steps/step';
import type { Connection } from '../../core/messages/connection';
import type { Session } from '../../core/messages/context';
import { show } from '../../core/messages/id';
import {
  expectedError,
  internalError,
  isMessageError,
  type MessageError,
} from '../../core/messages/message-error';
import { cancelledError, unknownMessage } from '../../core/messages/refusals';
import { failure, success, type MessageResponse } from '../../core/messages/response';
import type { ItemSink } from '../../core/streams/item-sink';
import type { Frame } from '../framing/framing';
import { plainResponse } from '../plain-response';
import type { IncomingMessage, Peer } from '../protocol';
import { collectItems, discardItems, StreamWriter, type StreamWindow } from '../streams';
import type { WireConnection } from './connection';
import { answer, encodeItem } from './encoding';
import type { Waiting } from './inbox';
import type { Reply } from './link';
import type { Responder } from './responder';

/** A reader may ask for no more, since the sizes of the items in a window are remembered. */
const MOST_WINDOW_BYTES = 16 * 1024 * 1024;

function windowOf({ items, bytes }: Partial<StreamWindow> = {}): StreamWindow {
  return {
    items: typeof items === 'number' && items >= 0 ? items : Infinity,
    bytes: typeof bytes === 'number' && bytes > 0 ? Math.min(bytes, MOST_WINDOW_BYTES) : Infinity,
  };
}

/** One message from the other end, from its arrival to its answer. */
export class IncomingCall implements Waiting, Delivery, ItemSink {
  readonly message: IncomingMessage;
  readonly bytes: number;
  /** A notification has none: nobody waits for it, so nobody can stop waiting. */
  signal: Cancellation | undefined = undefined;
  isRemote = true;
  /** Set at a cancellation. It resolves when the handler has ended. */
  lingering: Promise<unknown> | undefined = undefined;
  /** Set by a cancellation that wants no answer. */
  isSilent = false;
  readonly #responder: Responder;
  readonly #reply: Reply;
  #sink: ItemSink | undefined;
  #isOccupying = false;
  #stopStream: ((reason: MessageError) => void) | undefined;

  constructor(responder: Responder, message: IncomingMessage, bytes: number, reply: Reply) {
    this.message = message;
    this.bytes = bytes;
    this.#responder = responder;
    this.#reply = reply;
  }

  get #connection(): WireConnection {
    return this.#responder.connection;
  }

  get meta(): Delivery['meta'] {
    return this.message.meta;
  }

  get session(): Session {
    return this.#connection.session;
  }

  get connection(): Connection | undefined {
    return this.#connection.handle;
  }

  get client(): Peer {
    return this.#connection.peer;
  }

  get isPositional(): boolean | undefined {
    return this.message.isPositional;
  }

  get items(): ItemSink {
    return this;
  }

  get isAnswerable(): boolean {
    return this.message.replyTo !== undefined;
  }

  get writer(): StreamWriter<Frame> | undefined {
    return this.#sink instanceof StreamWriter ? (this.#sink as StreamWriter<Frame>) : undefined;
  }

  get isOccupying(): boolean {
    return this.#isOccupying;
  }

  start(): void {
    const responder = this.#responder;
    if (this.isAnswerable) this.signal = new Cancellation();
    if (this.message.verb === 'stream') {
      const refusal = responder.addStream(this);
      if (refusal) return this.refuse(refusal);
      this.#sink = this.#newWriter();
    }
    const outcome = this.#run();
    if (isPending(outcome)) this.#await(outcome);
    else this.#finish(outcome);
  }

  refuse(error: MessageError): void {
    this.#answer(failure(error));
  }

  onLingering(ended: Promise<unknown>): void {
    this.lingering = ended;
  }

  /** A notification runs on, since nobody waits for it. But its stream might never end. */
  stopUnreadStream(): void {
    if (!this.isAnswerable) this.#stopStream?.(cancelledError());
  }

  open(stop: (reason: MessageError) => void): void {
    this.#stopStream = stop;
    // The handler has been accepted, so it still begins.
    if (this.#connection.isClosed) queueMicrotask(() => this.stopUnreadStream());
    const { verb } = this.message;
    const { maxMessageBytes } = this.#connection.endpoint.limits;
    const isCollected = this.isAnswerable && verb === undefined;
    if (verb !== 'stream')
      this.#sink = isCollected ? collectItems(maxMessageBytes) : discardItems();
    else if (this.#isOccupying) this.#release(undefined);
    this.#sink?.open?.(stop);
  }

  write(item: unknown): Promise<void> | undefined {
    if (this.#connection.isClosed) throw cancelledError();
    return this.#sink?.write(item);
  }

  end(): unknown {
    return this.#sink?.end?.();
  }

  #run(): Outcome {
    const { id, payload, verb } = this.message;
    const { backend, describe, publishable } = this.#connection.endpoint;
    if (verb === 'discover' && describe) return success(describe());
    if (!backend) return unknownMessage(id);
    if (verb !== 'publish') return backend.dispatch(id, payload, this);
    if (publishable && !publishable.includes(String(id))) {
      return failure('UNKNOWN_MESSAGE', `Clients may not publish the event ${show(id)}`);
    }
    const plain = (response: MessageResponse): unknown => plainResponse(this.#writable(response));
    return backend.publish(id, payload, this).then((all) => success(all.map(plain)));
  }

  /** Each listener's response is tried apart, so that one bad result spoils no other's. */
  #writable(response: MessageResponse): MessageResponse {
    const { protocol, endpoint } = this.#connection;
    try {
      if (this.isAnswerable) protocol.reply(response, this.message.replyTo);
      return response;
    } catch (error) {
      endpoint.report(error);
      return failure(internalError(error));
    }
  }

  #await(outcome: Promise<MessageResponse>): void {
    this.#responder.running.add(this);
    // A stream that is open leaves the room to calls.
    this.#isOccupying = !this.writer?.isOpen;
    if (this.#isOccupying) this.#responder.inbox.occupy();
    void outcome.then((response) => {
      this.#responder.running.delete(this);
      this.#finish(response);
      if (this.#isOccupying) this.#release(this.lingering);
    });
  }

  #release(lingering: Promise<unknown> | undefined): void {
    this.#isOccupying = false;
    this.#responder.inbox.release(lingering);
  }

  #finish(response: MessageResponse): void {
    const { writer } = this;
    if (!writer) return this.#answer(response);
    try {
      response = writer.finish(response);
    } catch (error) {
      if (!isMessageError(error)) this.#connection.endpoint.report(error);
      response = failure(isMessageError(error) ? error : internalError(error));
    }
    // Tells the reader that the failure is the stream's own, and no old server's puzzlement.
    if (!response.ok && !writer.hasSent && !this.#connection.link.exchanges)
      this.#connection.control({ type: 'pong' });
    this.#answer(response);
    this.#responder.removeStream(this);
  }

  #answer(response: MessageResponse): void {
    if (this.isSilent) this.#reply(undefined);
    else answer(this.#connection, response, this.message, this.#reply);
  }

  #newWriter(): StreamWriter<Frame> {
    const [connection, { id, replyTo, window }] = [this.#connection, this.message];
    const { link } = connection;
    link.exchanges?.openStream?.();
    // On HTTP no credit can come, and the socket's own back-pressure serves.
    return new StreamWriter(windowOf(link.exchanges ? undefined : window), {
      encode: (item) => encodeItem(connection, replyTo, item, id),
      send: (frame) => link.write(frame),
      get isBackedUp(): boolean {
        return link.isBackedUp;
      },
    });
  }
}

export function noStreamHere(): MessageError {
  return expectedError(
    'INVALID_PAYLOAD',
    'A stream needs a request of its own, with an id and outside a batch',
  );
}
