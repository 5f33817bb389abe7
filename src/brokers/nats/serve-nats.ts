import { closeTimeout, Deadline, finishesWithin } from '../../core/deadline';
import { backendOf } from '../../core/dispatch/backend';
import type { FrontController } from '../../core/dispatch/front-controller';
import type { Store } from '../../core/store/store';
import { Worker, workLimits } from '../../core/jobs/worker';
import type { CloseOptions } from '../../core/messages/dispatcher';
import type { WorkOptions } from '../../core/messages/jobs';
import type { Optional } from '../../core/options';
import { DEFAULT_DEPTH, withLimits } from '../../wire/limits';
import type { ConnectionStatus } from '../../wire/remote-calls';
import { Broker, type BrokerOptions } from './broker';
import { checkNatsOptions } from './options';
import { Streams, type StreamOptions } from './queue/streams';
import { NatsSupply } from './queue/supply';
import { Responder, type ResponderLimits } from './responder';
import { Subscriptions, type EventOptions } from './subscriptions';

type DurableOptions = WorkOptions & StreamOptions;

export interface ServeNatsOptions extends BrokerOptions, EventOptions, Optional<ResponderLimits> {
  /** Also runs the messages that clients `enqueue`. */
  durable?: boolean | DurableOptions | undefined;
}

export interface NatsWorker {
  readonly status: ConnectionStatus;
  /** Takes no more messages and finishes those that it has. The front controller stays open. */
  close(options?: CloseOptions): Promise<void>;
}

/** How long cancelled messages get to send their last word. */
const CANCEL_MILLISECONDS = 500;

/**
 * Makes a front controller one of the workers on a NATS broker.
 *
 * @example
 * const worker = await serveNats(front, { servers: 'nats://127.0.0.1:4222', durable: true });
 */
export async function serveNats(
  front: FrontController,
  options: ServeNatsOptions = {},
): Promise<NatsWorker> {
  const backend = backendOf(front);
  checkNatsOptions('serveNats', options, backend.report);
  const durable = options.durable === true ? {} : options.durable || undefined;
  const limits = withLimits(
    { maxInFlight: 1024, maxStreams: 1024, maxDepth: DEFAULT_DEPTH },
    options,
  );
  const jobLimits = workLimits(durable ?? {});
  const broker = await Broker.open(options, backend.report);
  let streams: Streams | undefined;
  try {
    streams = durable && (await Streams.open(broker, durable));
  } catch (error) {
    await broker.close();
    throw error;
  }
  if (!backend.isOpen) {
    // The front controller closed meanwhile, and could only refuse what this worker took.
    await broker.close();
    return { status: 'closed', close: () => Promise.resolve() };
  }
  const queue = streams && new Worker(backend, jobLimits);
  const responder = new Responder(backend, broker, limits);
  const subscriptions = new Subscriptions(broker, responder, options);
  broker.isBusy = (): boolean => responder.isBusy;
  const followRoutes = (): Promise<void> => subscriptions.follow(backend.registrations());

  const deadline = new Deadline();
  const drain = async (): Promise<void> => {
    stopFollowing();
    const jobsEnded = queue?.closeBy(deadline);
    const drained = Promise.all([
      jobsEnded,
      subscriptions.follow([]).then(() => responder.drain()),
    ]);
    if (!(await deadline.isMetBy(drained))) {
      responder.cancelAll();
      await Promise.all([jobsEnded, finishesWithin(drained, CANCEL_MILLISECONDS)]);
    }
    deadline.clear();
    await subscriptions.follow(undefined);
    await broker.close();
    stopListening();
  };
  let closing: Promise<void> | undefined;
  const close = async (given?: CloseOptions): Promise<void> => {
    deadline.within(closeTimeout(given, backend.report));
    await (closing ??= drain());
  };
  const stopFollowing = backend.onRoutesChange(() =>
    followRoutes().catch((error: unknown) => broker.complain('take messages', error)),
  );
  // A worker that stayed would refuse what the others could handle.
  const stopListening = backend.onClose((outer) => {
    deadline.follow(outer);
    return (closing ??= drain());
  });
  const supply: Store['supply'] = (taker, terms) =>
    NatsSupply.open(streams as Streams, taker, terms, limits.maxDepth);
  try {
    await Promise.all([followRoutes(), queue?.start({ supply })]);
    await broker.confirmStart();
  } catch (error) {
    if (!closing) {
      await close();
      throw error;
    }
  }
  return {
    get status(): ConnectionStatus {
      return broker.status;
    },
    close,
  };
}
