import type { Msg } from '@nats-io/transport-node';
import type { Target } from '../../core/definition';
import {
  createDispatcher,
  type CloseOptions,
  type Dispatcher,
  type PayloadArguments,
} from '../../core/dispatcher';
import { reporter, throttled } from '../../core/report';
import { failure, success, type MessageResponse } from '../../core/response';
import {
  RemoteCalls,
  type CallOptions,
  type ConnectionStatus,
  type Transmit,
} from '../../wire/rpc/remote-calls';
import { responseFromJson } from '../../wire/rpc/wire-response';
import { Broker, unavailable, type BrokerOptions } from './broker';
import { envelopeOf, jsonIn } from './envelope';
import { checkNatsOptions } from './options';
import { DeadLetters, type DeadLetter } from './queue/dead-letters';
import { checkEnqueueOptions, enqueue, type EnqueueOptions } from './queue/enqueue';
import { Store } from './queue/store';
import { Streams, type StreamOptions } from './queue/streams';

export interface ConnectNatsOptions extends BrokerOptions, CallOptions {
  /** Allows `enqueue`, and the methods for dead letters. */
  durable?: boolean | StreamOptions | undefined;
  /** Receives the errors that belong to no call. The default prints them. */
  onError?: ((error: unknown) => unknown) | undefined;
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
  /** Removes a dead letter for good. Resolves to whether it was there. */
  removeDeadLetter(sequence: number): Promise<boolean>;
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
  const report = reporter(options.onError);
  checkNatsOptions('connectNats', options, report);
  /** The subject of each call and event that has no answer yet, in case the broker denies it. */
  const sent = new Map<number, string>();
  const calls = new RemoteCalls(options, (number) => {
    if (sent.delete(number)) broker.tell(subjects.cancel, `${inbox}.${number}`);
  });
  const settle = (number: number, response: MessageResponse): void => {
    sent.delete(number);
    calls.settle(number, response);
  };
  // Here `timeout` is that of a call, not NATS's for connecting.
  const broker = await Broker.open({ ...options, timeout: undefined }, report);
  const { connection, subjects } = broker;
  const inbox = broker.newInbox();
  const replies = broker.subscribe(`${inbox}.*`, (reply) =>
    settle(Number(reply.subject.slice(inbox.length + 1)), responseIn(reply)),
  );
  let store: Store | undefined;
  try {
    const { durable } = options;
    if (durable) store = new Store(await Streams.open(broker, durable === true ? {} : durable));
    await broker.confirmStart();
  } catch (error) {
    replies.unsubscribe();
    await broker.close();
    throw error;
  }
  const durably = (): Store => {
    if (store) return store;
    throw new TypeError('This client is not durable: give connectNats the option durable: true.');
  };

  broker.isBusy = (): boolean => sent.size > 0;
  broker.onChange(() => {
    if (broker.status === 'connected') return;
    sent.clear();
    calls.settleAll(failure('UNAVAILABLE', 'The connection to NATS dropped'));
    if (broker.status === 'closed') void calls.close({ timeout: 0 });
  });
  broker.onDenied = (error): boolean => {
    const denied = [...sent].filter(([, subject]) => subject === error.subject);
    for (const [number] of denied) settle(number, failure(unavailable('send the message', error)));
    return denied.length > 0;
  };

  const sendCall: Transmit = (message, number) => {
    const subject = subjects.of('call', message.id);
    connection.publish(subject, broker.sendable(envelopeOf(message)), {
      reply: `${inbox}.${number}`,
    });
    sent.set(number, subject);
  };
  const settleWith = (number: number, action: string, work: Promise<unknown>): void =>
    void work.then(
      (value) => settle(number, success(value)),
      (cause: unknown) => settle(number, failure(unavailable(action, cause))),
    );
  const sendEvent: Transmit = (message, number) => {
    const subject = subjects.of('event', message.id);
    connection.publish(subject, broker.sendable(envelopeOf(message)));
    sent.set(number, subject);
    settleWith(number, 'publish', broker.roundTrip());
  };
  const warn = throttled(report);
  const sendJob = async (
    id: unknown,
    payload?: unknown,
    given?: EnqueueOptions,
  ): Promise<unknown> => {
    const target = durably();
    checkEnqueueOptions(given, (error) => warn('enqueue', () => error as Error));
    const response = await calls.start(id, payload, given, (message, number) =>
      settleWith(number, 'store the message', enqueue(target, message, given ?? {}, calls.timeout)),
    );
    return response.unwrap();
  };

  let closing: Promise<void> | undefined;
  const close = async (closeOptions?: CloseOptions): Promise<void> => {
    await calls.close(closeOptions);
    replies.unsubscribe();
    await broker.close();
  };
  return {
    ...createDispatcher({
      dispatch: (id, payload, given) => calls.start(id, payload, given, sendCall),
      publish: (id, payload, given) =>
        calls
          .start(id, payload, given, sendEvent)
          .then((response) => (response.ok ? [] : [response])),
      close: (closeOptions) => (closing ??= close(closeOptions)),
    }),
    get status(): ConnectionStatus {
      return broker.status;
    },
    enqueue: sendJob as NatsClient['enqueue'],
    deadLetters: () => new DeadLetters(durably()).list(),
    requeue: async (sequence) => new DeadLetters(durably()).requeue(sequence),
    removeDeadLetter: async (sequence) => new DeadLetters(durably()).remove(sequence),
  };
}
