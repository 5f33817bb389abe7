import { newJob } from '../../core/jobs/new-job';
import type { Target } from '../../core/messages/definition';
import {
  createDispatcher,
  type CloseOptions,
  type PayloadArguments,
  type StreamingDispatcher,
} from '../../core/messages/dispatcher';
import type { Id } from '../../core/messages/id';
import type { DeadLetter, EnqueueOptions } from '../../core/messages/jobs';
import { checkOptions } from '../../core/options';
import { reporter, throttled } from '../../core/report';
import type { CallDefaults, ConnectionStatus } from '../../wire/remote-calls';
import { Broker, type BrokerOptions } from './broker';
import { Caller } from './caller';
import { checkNatsOptions } from './options';
import { DeadLetters } from './queue/dead-letters';
import { packMessage } from './queue/enqueue';
import { Publisher } from './queue/publisher';
import { Streams, type StreamOptions } from './queue/streams';

export interface ConnectNatsOptions extends BrokerOptions, CallDefaults {
  /** Allows `enqueue`, and the methods for dead letters. */
  durable?: boolean | StreamOptions | undefined;
  /** Receives the errors that belong to no call. The default prints them. */
  onError?: ((error: unknown) => unknown) | undefined;
}

const ENQUEUE_OPTIONS = ['key', 'delay', 'group', 'meta', 'signal'] as const;

type NatsEnqueueOptions = Pick<EnqueueOptions, (typeof ENQUEUE_OPTIONS)[number]>;

/** A `Dispatcher` whose handlers run on the workers of a NATS broker. */
export interface NatsClient extends StreamingDispatcher {
  readonly status: ConnectionStatus;
  /** Resolves once the broker has stored the message, and rejects with a `MessageError` otherwise. */
  enqueue<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: NatsEnqueueOptions]>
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
  let publisher: Publisher | undefined;
  try {
    const { durable } = options;
    caller = new Caller(broker, options);
    if (durable)
      publisher = new Publisher(await Streams.open(broker, durable === true ? {} : durable));
    await broker.confirmStart();
  } catch (error) {
    await caller?.close();
    await broker.close();
    throw error;
  }
  return clientOf(broker, caller, publisher);
}

function clientOf(broker: Broker, caller: Caller, publisher: Publisher | undefined): NatsClient {
  const durably = (): Publisher => {
    if (publisher) return publisher;
    throw new TypeError('This client is not durable: give connectNats the option durable: true.');
  };
  const warn = throttled(broker.report);
  const sendJob = async (
    id: unknown,
    payload?: unknown,
    given?: NatsEnqueueOptions,
  ): Promise<unknown> => {
    const target = durably();
    checkOptions('enqueue', given, ENQUEUE_OPTIONS, (error) =>
      warn('enqueue', () => error as Error),
    );
    const { key, group, delay } = given ?? {};
    const job = newJob(id as Id, payload, { key, group, delay });
    const response = await caller.perform(
      'store the message',
      id,
      payload,
      given,
      (message, timeout) => packMessage(target, { ...job, ...message }, timeout)(),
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
