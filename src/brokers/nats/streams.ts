import {
  AckPolicy,
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  jetstreamManager,
  RetentionPolicy,
  StorageType,
  type Consumer,
  type JetStreamManager,
} from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import type { Id } from '../../core/id';
import { MessageError } from '../../core/message-error';
import { describeCause } from '../../core/startup-error';
import type { Broker } from './broker';

/** Used only where a stream does not exist yet. */
export interface StreamOptions {
  /** Copies of each stream in a cluster. The default is 1. */
  replicas?: number | undefined;
  /** @internal For looking at a broker without leaving anything on it. */
  mustExist?: boolean | undefined;
}

/** What exists is never updated: its settings may be an operator's. */
async function ensure<T>(
  find: () => Promise<T>,
  missing: number,
  add: () => Promise<T>,
): Promise<T> {
  try {
    return await find();
  } catch (error) {
    if (!(error instanceof JetStreamApiError) || error.code !== missing) throw error;
  }
  // Another process may have made it meanwhile, with other settings.
  return add().catch((error: unknown) => find().catch(() => Promise.reject(error as Error)));
}

export function jetStreamError(action: string, cause: unknown): MessageError {
  return new MessageError('UNAVAILABLE', `Cannot ${action}: ${describeCause(cause)}`, undefined, {
    cause,
  });
}

function missingStream(name: string): MessageError {
  return new MessageError('UNAVAILABLE', `The broker has no stream ${name}: check the prefix.`);
}

/** Makes the queue and the dead-letter stream where they are missing. */
export async function openStreams(
  broker: Broker,
  options: StreamOptions,
): Promise<JetStreamManager> {
  const { connection, subjects } = broker;
  const { replicas = 1, mustExist } = options;
  try {
    const manager = await jetstreamManager(connection);
    for (const lane of ['job', 'dead'] as const) {
      const name = subjects.stream(lane);
      const config = {
        name,
        subjects: [subjects.all(lane)],
        storage: StorageType.File,
        retention: lane === 'job' ? RetentionPolicy.Workqueue : RetentionPolicy.Limits,
        // If an operator sets a limit, a full stream refuses new messages and loses no old one.
        discard: DiscardPolicy.New,
        num_replicas: replicas,
      };
      const { streams } = manager;
      await ensure(
        () => streams.info(name),
        JetStreamApiCodes.StreamNotFound,
        () => (mustExist ? Promise.reject(missingStream(name)) : streams.add(config)),
      );
    }
    return manager;
  } catch (cause) {
    if (cause instanceof MessageError) throw cause;
    throw jetStreamError('set up durable delivery, which needs a broker started with -js', cause);
  }
}

/** One consumer for each id, because workers with different controllers share the queue. */
export async function openConsumer(
  broker: Broker,
  manager: JetStreamManager,
  id: Id,
  ackWait: number,
): Promise<Consumer> {
  const { subjects } = broker;
  const [stream, name] = [subjects.stream('job'), subjects.consumer(id)];
  const config = {
    durable_name: name,
    filter_subject: subjects.of('job', id),
    ack_policy: AckPolicy.Explicit,
    ack_wait: nanos(ackWait),
    // The worker counts attempts: past its own limit the broker would only stop delivering.
    max_deliver: -1,
    // Messages that wait out a back-off count against this, and must not hold up the rest.
    max_ack_pending: -1,
  };
  const { consumers } = manager;
  const info = await ensure(
    () => consumers.info(stream, name),
    JetStreamApiCodes.ConsumerNotFound,
    () => consumers.add(stream, config),
  );
  return manager.jetstream().consumers.getConsumerFromInfo(info);
}
