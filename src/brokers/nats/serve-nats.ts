import { checkTimeout, DEFAULT_CLOSE_TIMEOUT, finishesWithin } from '../../core/deadline';
import { backendOf } from '../../core/dispatch/backend';
import type { FrontController } from '../../core/dispatch/front-controller';
import type { CloseOptions } from '../../core/messages/dispatcher';
import type { Optional } from '../../core/options';
import { DEFAULT_DEPTH, withLimits } from '../../wire/limits';
import type { ConnectionStatus } from '../../wire/remote-calls';
import { Broker, type BrokerOptions } from './broker';
import { checkNatsOptions } from './options';
import { DEFAULT_JOB_LIMITS, type JobLimits } from './queue/job-runner';
import { openWorkerStreams, QueueWorker } from './queue/queue-worker';
import type { StreamOptions, Streams } from './queue/streams';
import { Responder, type ResponderLimits } from './responder';
import { Subscriptions, type EventOptions } from './subscriptions';

type DurableOptions = Optional<JobLimits> & StreamOptions;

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
  const jobLimits = { ...withLimits(DEFAULT_JOB_LIMITS, durable ?? {}), maxDepth: limits.maxDepth };
  const broker = await Broker.open(options, backend.report);
  let streams: Streams | undefined;
  try {
    streams = durable && (await openWorkerStreams(broker, durable));
  } catch (error) {
    await broker.close();
    throw error;
  }
  if (!backend.isOpen) {
    // The front controller closed meanwhile, and could only refuse what this worker took.
    await broker.close();
    return { status: 'closed', close: () => Promise.resolve() };
  }
  const queue = streams && new QueueWorker(backend, streams, jobLimits);
  const responder = new Responder(backend, broker, limits);
  const subscriptions = new Subscriptions(broker, responder, options);
  broker.isBusy = (): boolean => responder.isBusy;
  const followRoutes = async (): Promise<void> => {
    const routes = backend.registrations();
    const ids = routes.filter(({ info }) => !info.listener).map(({ info }) => info.id);
    await Promise.all([queue?.setIds(ids), subscriptions.follow(routes)]);
  };

  const drain = async (timeout: number): Promise<void> => {
    stopFollowing();
    const drained = Promise.all([
      queue?.drain(),
      subscriptions.follow([]).then(() => responder.drain()),
    ]);
    if (!(await finishesWithin(drained, timeout))) {
      responder.cancelAll();
      queue?.cancelAll();
      await finishesWithin(drained, CANCEL_MILLISECONDS);
    }
    await subscriptions.follow(undefined);
    await broker.close();
    stopListening();
  };
  let closing: Promise<void> | undefined;
  const close = async ({ timeout = DEFAULT_CLOSE_TIMEOUT }: CloseOptions = {}): Promise<void> => {
    checkTimeout('timeout', timeout);
    await (closing ??= drain(timeout));
  };
  const stopFollowing = backend.onRoutesChange(() =>
    followRoutes().catch((error: unknown) => broker.complain('take queued messages', error)),
  );
  // A worker that stayed would refuse what the others could handle, and use up its attempts.
  const stopListening = backend.onClose(close);
  try {
    await followRoutes();
    if (queue) await broker.settle(() => queue.findLanes());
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
