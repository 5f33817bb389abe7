import type { Msg, Subscription } from '@nats-io/transport-node';
import { DEFAULT_CLOSE_TIMEOUT, finishesWithin } from '../../core/deadline';
import type { CloseOptions, DispatchOptions } from '../../core/messages/dispatcher';
import { cancelledError } from '../../core/messages/refusals';
import { failure, success, type MessageResponse } from '../../core/messages/response';
import { StreamReader } from '../../core/streams/stream-reader';
import type { Outgoing } from '../../wire/json';
import { RemoteCalls, type CallDefaults } from '../../wire/remote-calls';
import { creditedSource, STREAM_WINDOW } from '../../wire/streams';
import { unavailable, type Broker } from './broker';
import { envelopeOf, responseIn, streamEnvelopeOf } from './envelope';
import { ClientStream } from './streams/client-stream';
import { HEARTBEAT_MILLISECONDS } from './streams/pulse';

/** Sends a client's messages, and sees to it that each gets an answer. */
export class Caller {
  readonly #broker: Broker;
  readonly #calls: RemoteCalls;
  readonly #inbox: string;
  readonly #replies: Subscription;
  readonly #heartbeat: number;
  /** The subject of each message that has no answer yet, in case the broker denies it. */
  readonly #sent = new Map<number, string>();
  readonly #streams = new Map<number, ClientStream>();

  constructor(broker: Broker, options: CallDefaults & { pingInterval?: number | undefined }) {
    this.#broker = broker;
    this.#inbox = broker.newInbox();
    this.#heartbeat = Math.max(
      50,
      Math.min(options.pingInterval || Infinity, HEARTBEAT_MILLISECONDS),
    );
    this.#calls = new RemoteCalls(options, (number) => {
      if (this.#sent.delete(number)) broker.tell(broker.subjects.cancel, this.#replyTo(number));
    });
    this.#replies = broker.subscribe(`${this.#inbox}.*`, (reply) => this.#receive(reply));
    broker.isBusy = (): boolean => this.#sent.size > 0;
    broker.onChange(() => {
      if (broker.status === 'connected') return;
      const dropped = failure('UNAVAILABLE', 'The connection to NATS dropped');
      for (const number of this.#sent.keys()) this.#settle(number, dropped);
      this.#calls.settleAll(dropped);
      if (broker.status === 'closed') void this.#calls.close({ timeout: 0 });
    });
    broker.onDenied = (error): boolean => {
      const denied = [...this.#sent].filter(([, subject]) => subject === error.subject);
      for (const [number] of denied)
        this.#settle(number, failure(unavailable('send the message', error)));
      return denied.length > 0;
    };
  }

  dispatch(id: unknown, payload: unknown, options?: DispatchOptions): Promise<MessageResponse> {
    return this.#calls.start(id, payload, options, (message, number) =>
      this.#send('call', message, envelopeOf(this.#broker, message), number),
    );
  }

  async publish(
    id: unknown,
    payload: unknown,
    options?: DispatchOptions,
  ): Promise<MessageResponse[]> {
    const response = await this.perform('publish', id, payload, options, (message, _, number) => {
      this.#send('event', message, envelopeOf(this.#broker, message), number);
      return this.#broker.roundTrip();
    });
    return response.ok ? [] : [response];
  }

  /** Gives `work` the checks, the meta, the signal and the timeout of a call. */
  perform(
    action: string,
    id: unknown,
    payload: unknown,
    options: DispatchOptions | undefined,
    work: (message: Outgoing, timeout: number, number: number) => Promise<unknown>,
  ): Promise<MessageResponse> {
    return this.#calls.start(id, payload, options, (message, number) => {
      work(message, this.#calls.timeout, number).then(
        (value) => this.#settle(number, success(value)),
        (cause: unknown) => this.#settle(number, failure(unavailable(action, cause))),
      );
    });
  }

  stream(id: unknown, payload: unknown, options?: DispatchOptions): StreamReader {
    return new StreamReader((reader) => {
      let stream: ClientStream | undefined;
      const sending = this.#calls.start(id, payload, { meta: options?.meta }, (message, number) => {
        const request = streamEnvelopeOf(this.#broker, message, {
          ...STREAM_WINDOW,
          heartbeat: this.#heartbeat,
        });
        this.#send('call', message, request, number);
        stream = new ClientStream(this.#broker, reader, this.#replyTo(number), this.#heartbeat);
        this.#streams.set(number, stream);
        void stream.ended.then(() => this.#streams.delete(number) && this.#sent.delete(number));
        // From here on heartbeats take the place of the timeout.
        this.#calls.settle(number, success(undefined));
      });
      void sending.then((response) => response.ok || reader.end(response));
      return creditedSource(
        (items) => stream?.grant(items),
        () => stream?.abandon(failure(cancelledError())),
      );
    }, options?.signal);
  }

  /** Refuses new messages and waits for the others. Those that outlast the timeout are cancelled. */
  async close({ timeout = DEFAULT_CLOSE_TIMEOUT }: CloseOptions = {}): Promise<void> {
    const ended = Promise.all([...this.#streams.values()].map((stream) => stream.ended));
    await Promise.all([this.#calls.close({ timeout }), finishesWithin(ended, timeout)]);
    for (const stream of this.#streams.values())
      stream.abandon(failure('CANCELLED', 'The client closed before the stream ended'));
    this.#replies.unsubscribe();
  }

  #replyTo(number: number): string {
    return `${this.#inbox}.${number}`;
  }

  #send(kind: 'call' | 'event', { id }: Outgoing, bytes: Uint8Array, number: number): void {
    const broker = this.#broker;
    const subject = broker.subjects.of(kind, id);
    const options = kind === 'call' ? { reply: this.#replyTo(number) } : undefined;
    broker.connection.publish(subject, broker.sendable(bytes), options);
    this.#sent.set(number, subject);
  }

  #receive(reply: Msg): void {
    const number = Number(reply.subject.slice(this.#inbox.length + 1));
    const stream = this.#streams.get(number);
    if (stream) stream.receive(reply);
    else this.#settle(number, responseIn(reply));
  }

  #settle(number: number, response: MessageResponse): void {
    this.#sent.delete(number);
    this.#streams.get(number)?.end(response);
    this.#calls.settle(number, response);
  }
}
