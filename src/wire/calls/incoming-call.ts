import { Cancellation } from '../../core/cancellation';
import type { Backend } from '../../core/dispatch/backend';
import type { Delivery } from '../../core/dispatch/invocation/delivery';
import type { Outcome } from '../../core/dispatch/steps/step';
import type { Connection } from '../../core/messages/connection';
import type { Session } from '../../core/messages/context';
import { show } from '../../core/messages/id';
import { internalError, type MessageError } from '../../core/messages/message-error';
import { cancelledError, unknownMessage } from '../../core/messages/refusals';
import { failure, success, type MessageResponse } from '../../core/messages/response';
import { discardItems, type ItemSink } from '../../core/streams/item-sink';
import type { Frame } from '../framing/framing';
import { plainResponse } from '../plain-response';
import type { IncomingMessage, Peer } from '../protocol';
import { collectItems, type StreamWriter } from '../stream-writer';
import type { Codec, Outlet } from './codec';

/** What a handler is told of the sender. Each is made when it is first asked for. */
export interface Origin {
  readonly session: Session;
  readonly connection: Connection | undefined;
}

/** What all the messages of one peer share. */
export interface CallHost {
  readonly codec: Codec;
  readonly origin: Origin;
  /** The handler has given its items, to a caller that asked for a stream. */
  onStreamOpen(call: IncomingCall): void;
}

/** One message from the other end, from its arrival to its answer. */
export class IncomingCall implements Delivery, ItemSink {
  readonly message: IncomingMessage;
  readonly bytes: number;
  /** Set for one that only waits for its turn to be refused. */
  readonly refusal: MessageError | undefined;
  stage: 'waiting' | 'running' | 'streaming' = 'waiting';
  /** A notification has none: nobody waits for it, so nobody can stop waiting. */
  signal: Cancellation | undefined = undefined;
  isRemote = true;
  /** Set at a cancellation. It resolves when the handler has ended. */
  lingering: Promise<unknown> | undefined = undefined;
  writer: StreamWriter<Frame> | undefined = undefined;
  readonly #host: CallHost;
  readonly #outlet: Outlet;
  #isAccepted = false;
  #sink: ItemSink | undefined;
  #stopStream: ((reason: MessageError) => void) | undefined;
  #isCancelled = false;
  #isSilent = false;

  constructor(
    host: CallHost,
    message: IncomingMessage,
    bytes: number,
    outlet: Outlet,
    refusal: MessageError | undefined,
  ) {
    this.message = message;
    this.bytes = bytes;
    this.refusal = refusal;
    this.#host = host;
    this.#outlet = outlet;
  }

  get meta(): Delivery['meta'] {
    return this.message.meta;
  }

  get session(): Session {
    return this.#host.origin.session;
  }

  get connection(): Connection | undefined {
    return this.#host.origin.connection;
  }

  get client(): Peer {
    return this.#host.codec.peer;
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

  /** It has to wait. If the front controller begins to close meanwhile, it still runs. */
  keepPlace(): void {
    this.#isAccepted = this.#host.codec.endpoint.backend?.isOpen === true;
  }

  /** `writer` takes the items, where the caller asked for a stream. */
  run(writer: StreamWriter<Frame> | undefined): Outcome {
    this.stage = 'running';
    this.writer = writer;
    if (this.isAnswerable) this.signal = new Cancellation();
    const { id, payload, verb } = this.message;
    const { backend, describe } = this.#host.codec.endpoint;
    if (verb === 'discover' && describe) return success(describe());
    if (!backend) return unknownMessage(id);
    if (verb === 'publish') return this.#publish(backend);
    return backend.dispatch(id, payload, this, this.#isAccepted);
  }

  /** A notification runs on, since nobody waits for it. But its stream might never end, and so stops. */
  cancel(isSilent = false): void {
    this.#isCancelled = true;
    this.#isSilent ||= isSilent;
    if (this.isAnswerable) this.signal?.abort();
    else this.#stopStream?.(cancelledError());
  }

  answer(response: MessageResponse): void {
    const { codec } = this.#host;
    if (this.#isSilent) return this.#outlet.reply(undefined);
    const isTooLate =
      !response.ok &&
      response.error.code === 'UNAVAILABLE' &&
      codec.endpoint.backend?.isOpen === false;
    if (isTooLate && !this.isAnswerable) codec.refused(response.error, 'closed', this.message.id);
    codec.answer(response, this.message, this.#outlet);
  }

  onLingering(ended: Promise<unknown>): void {
    this.lingering = ended;
  }

  open(stop: (reason: MessageError) => void): void {
    this.#stopStream = stop;
    // The handler has been accepted, so it still begins.
    if (this.#isCancelled) queueMicrotask(() => this.cancel());
    const isCollected = this.isAnswerable && this.message.verb === undefined;
    const limit = this.#host.codec.endpoint.limits.maxMessageBytes;
    this.#sink = this.writer ?? (isCollected ? collectItems(limit) : discardItems());
    this.#sink.open?.(stop);
    if (!this.writer || this.stage === 'streaming') return;
    this.stage = 'streaming';
    this.#host.onStreamOpen(this);
  }

  write(item: unknown): Promise<void> | undefined {
    if (this.#isCancelled) throw cancelledError();
    return this.#sink?.write(item);
  }

  end(): unknown {
    return this.#sink?.end?.();
  }

  #publish(backend: Backend): Outcome {
    const { id, payload } = this.message;
    const { publishable } = this.#host.codec.endpoint;
    if (publishable && !publishable.includes(String(id))) {
      return failure('UNKNOWN_MESSAGE', `Clients may not publish the event ${show(id)}`);
    }
    return backend
      .publish(id, payload, this, this.#isAccepted)
      .then((all) => success(all.map((each) => plainResponse(this.#writable(each)))));
  }

  /** Each listener's response is tried apart, so that one bad result spoils no other's. */
  #writable(response: MessageResponse): MessageResponse {
    const { protocol, endpoint } = this.#host.codec;
    try {
      if (this.isAnswerable) protocol.reply(response, this.message.replyTo);
      return response;
    } catch (error) {
      endpoint.report(error);
      return failure(internalError(error));
    }
  }
}
