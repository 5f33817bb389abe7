import type { Target } from '../../core/messages/definition';
import {
  createDispatcher,
  type CloseOptions,
  type PayloadArguments,
  type StreamingDispatcher,
} from '../../core/messages/dispatcher';
import { reporter, throttled } from '../../core/report';
import type { CallDefaults, ConnectionStatus } from '../../wire/remote-calls';
import { Broker, type BrokerOptions } from './broker';
import { Caller } from './caller';
import { checkNatsOptions } from './options';
import { DeadLetters, type DeadLetter } from './queue/dead-letters';
import { checkEnqueueOptions, enqueue, type EnqueueOptions } from './queue/enqueue';
import { Store } from './queue/store';
import { Streams, type StreamOptions } from './queue/streams';

export interface ConnectNatsOptions extends BrokerOptions, CallDefaults {
  /** Allows `enqueue`, and the methods for dead letters. */
  durable?: boolean | StreamOptions | undefined;
  /** Receives the errors that belong to no call. The default prints them. */
  onError?: ((error: unknown) => unknown) | undefined;
}

/** A `Dispatcher` whose handlers run on the workers of a NATS broker. */
export interface NatsClient extends StreamingDispatcher {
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
  // Here `timeout` is that of a call, not NATS's for connecting.
  const broker = await Broker.open({ ...options, timeout: undefined }, report);
  let caller: Caller | undefined;
  let store: Store | undefined;
  try {
    const { durable } = options;
    caller = new Caller(broker, options);
    if (durable) store = new Store(await Streams.open(broker, durable === true ? {} : durable));
    await broker.confirmStart();
  } catch (error) {
    await caller?.close();
    await broker.close();
    throw error;
  }
  return clientOf(broker, caller, store);
}

function clientOf(broker: Broker, caller: Caller, store: Store | undefined): NatsClient {
  const durably = (): Store => {
    if (store) return store;
    throw new TypeError('This client is not durable: give connectNats the option durable: true.');
  };
  const warn = throttled(broker.report);
  const sendJob = async (
    id: unknown,
    payload?: unknown,
    given?: EnqueueOptions,
  ): Promise<unknown> => {
    const target = durably();
    checkEnqueueOptions(given, (error) => warn('enqueue', () => error as Error));
    const response = await caller.perform(
      'store the message',
      id,
      payload,
      given,
      (message, timeout) => enqueue(target, message, given ?? {}, timeout),
    );
    return response.unwrap();
  };

  let closing: Promise<void> | undefined;
  const close = async (closeOptions?: CloseOptions): Promise<void> => {
    await caller.close(closeOptions);
    await broker.close();
  };
  return {
    ...createDispatcher({
      dispatch: (id, payload, given) => caller.dispatch(id, payload, given),
      publish: (id, payload, given) => caller.publish(id, payload, given),
      stream: (id, payload, given) => caller.stream(id, payload, given),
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
