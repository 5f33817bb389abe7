import type { JetStreamManager } from '@nats-io/jetstream';
import { createInbox, type Msg } from '@nats-io/transport-node';
import type { Target } from '../../core/definition';
import {
  createDispatcher,
  type CloseOptions,
  type Dispatcher,
  type DispatchOptions,
  type PayloadArguments,
} from '../../core/dispatcher';
import { show } from '../../core/id';
import { reporter } from '../../core/report';
import { failure, success, type MessageResponse } from '../../core/response';
import {
  RemoteCalls,
  type CallOptions,
  type ConnectionStatus,
  type Transmit,
} from '../../wire/rpc/remote-calls';
import { responseFromJson } from '../../wire/rpc/wire-response';
import { Broker, type BrokerOptions } from './broker';
import { DeadLetters, HEADER_RESERVE, type DeadLetter } from './dead-letters';
import { envelopeOf, jsonIn } from './envelope';
import { jetStreamError, openStreams, type StreamOptions } from './streams';
import { digest } from './subjects';

export interface ConnectNatsOptions extends BrokerOptions, CallOptions {
  /** Allows `enqueue`, `deadLetters` and `requeue`. */
  durable?: boolean | StreamOptions | undefined;
  /** Receives the errors that belong to no call. The default prints them. */
  onError?: ((error: unknown) => unknown) | undefined;
}

interface EnqueueOptions extends DispatchOptions {
  /** Messages with one id and one key are stored once within the broker's window of two minutes. */
  key?: string | undefined;
}

/** A `Dispatcher` whose handlers run on the workers of a NATS broker. */
export interface NatsClient extends Dispatcher {
  readonly status: ConnectionStatus;
  /** Resolves once the broker has stored the message, and rejects with a `MessageError` otherwise. */
  enqueue<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: EnqueueOptions]>
  ): Promise<{ sequence: number; duplicate: boolean }>;
  /** The dead letters, oldest first. */
  deadLetters(): AsyncIterable<DeadLetter>;
  /** Puts a dead letter back in the queue, with all its attempts. Resolves to whether it was there. */
  requeue(sequence: number): Promise<boolean>;
}

const NO_RESPONDERS = 503;

function responseIn(reply: Msg): MessageResponse {
  if (reply.data.length > 0 || reply.headers?.code !== NO_RESPONDERS)
    return responseFromJson(jsonIn(reply.data));
  return failure('UNAVAILABLE', 'No worker handles this id: check the id and the prefix');
}

/**
 * Connects to a NATS broker. Rejects with a `MessageError` if it cannot; after that the client
 * reconnects by itself.
 *
 * @example
 * const client = await connectNats({ servers: 'nats://127.0.0.1:4222' });
 * const response = await client.dispatch(Login, credentials);
 */
export async function connectNats(options: ConnectNatsOptions = {}): Promise<NatsClient> {
  const inbox = createInbox(options.inboxPrefix);
  const calls = new RemoteCalls(options, (number) => {
    if (broker.isSendable) connection.publish(subjects.cancel, `${inbox}.${number}`);
  });
  // Here `timeout` is that of a call, not NATS's for connecting.
  const brokerOptions = { ...options };
  delete brokerOptions.timeout;
  const broker = await Broker.open(brokerOptions, reporter(options.onError));
  const { connection, subjects } = broker;
  let manager: JetStreamManager | undefined;
  try {
    if (options.durable)
      manager = await openStreams(broker, options.durable === true ? {} : options.durable);
  } catch (error) {
    await broker.close();
    throw error;
  }
  const durably = (): JetStreamManager => {
    if (manager) return manager;
    throw new TypeError('This client is not durable: give connectNats the option durable: true.');
  };

  broker.onChange = (): void => {
    if (broker.status === 'connected') return;
    calls.settleAll(failure('UNAVAILABLE', 'The connection to NATS dropped'));
    if (broker.status === 'closed') void calls.close({ timeout: 0 });
  };
  const replies = connection.subscribe(`${inbox}.*`, {
    callback: (error, reply) =>
      error
        ? broker.report(error)
        : calls.settle(Number(reply.subject.slice(inbox.length + 1)), responseIn(reply)),
  });

  const sendCall: Transmit = (message, number) => {
    const reply = `${inbox}.${number}`;
    connection.publish(subjects.of('call', message.id), broker.sendable(envelopeOf(message)), {
      reply,
    });
  };
  const settleWith = (number: number, action: string, work: Promise<unknown>): void =>
    void work.then(
      (value) => calls.settle(number, success(value)),
      (cause: unknown) => calls.settle(number, failure(jetStreamError(action, cause))),
    );
  const sendEvent: Transmit = (message, number) => {
    connection.publish(subjects.of('event', message.id), broker.sendable(envelopeOf(message)));
    settleWith(number, 'publish', connection.flush());
  };
  const enqueue = async (
    id: unknown,
    payload?: unknown,
    given?: EnqueueOptions,
  ): Promise<unknown> => {
    const jetStream = durably().jetstream();
    const key = given?.key;
    if (key !== undefined && (typeof key !== 'string' || key === '')) {
      throw new TypeError(`The key is ${show(key)}: give a non-empty string, or none.`);
    }
    const response = await calls.start(id, payload, given, (message, number) => {
      const subject = subjects.of('job', message.id);
      const bytes = broker.sendable(envelopeOf(message), HEADER_RESERVE);
      const msgID = key === undefined ? undefined : digest(`${subject} ${key}`);
      const stored = jetStream.publish(subject, bytes, { msgID, timeout: calls.timeout });
      settleWith(
        number,
        'store the message',
        stored.then(({ seq, duplicate }) => ({ sequence: seq, duplicate })),
      );
    });
    return response.unwrap();
  };

  let closing: Promise<void> | undefined;
  const close = async (closeOptions?: CloseOptions): Promise<void> => {
    await calls.close(closeOptions);
    replies.unsubscribe();
    await broker.close();
  };
  return {
    ...createDispatcher(
      (id, payload, given) => calls.start(id, payload, given, sendCall),
      (id, payload, given) =>
        calls.start(id, payload, given, sendEvent).then((sent) => (sent.ok ? [] : [sent])),
      (closeOptions) => (closing ??= close(closeOptions)),
    ),
    get status(): ConnectionStatus {
      return broker.status;
    },
    enqueue: enqueue as NatsClient['enqueue'],
    deadLetters: () => new DeadLetters(broker, durably()).list(),
    requeue: async (sequence) => new DeadLetters(broker, durably()).requeue(sequence),
  };
}
