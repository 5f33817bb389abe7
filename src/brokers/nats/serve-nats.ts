import { checkTimeout, DEFAULT_CLOSE_TIMEOUT, finishesWithin } from '../../core/deadline';
import type { CloseOptions } from '../../core/dispatcher';
import { backendOf, type Backend } from '../../core/backend';
import type { FrontController } from '../../core/front-controller';
import { DEFAULT_DEPTH, withLimits, type Optional } from '../../wire/rpc/limit-options';
import type { ConnectionStatus } from '../../wire/rpc/remote-calls';
import { Broker, type BrokerOptions } from './broker';
import { DeadLetters } from './dead-letters';
import { JobPuller } from './job-puller';
import { DEFAULT_JOB_LIMITS, JobRunner, type JobLimits } from './job-runner';
import { Responder, type ResponderLimits } from './responder';
import { openStreams, type StreamOptions } from './streams';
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

async function startPulling(
  backend: Backend,
  broker: Broker,
  options: DurableOptions,
  maxDepth: number,
): Promise<JobPuller> {
  const settings = {
    ...withLimits(DEFAULT_JOB_LIMITS, options),
    replicas: options.replicas,
    maxDepth,
  };
  const manager = await openStreams(broker, settings);
  const runner = new JobRunner(backend, new DeadLetters(broker, manager), settings);
  return new JobPuller(broker, manager, runner, settings);
}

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
  const { durable } = options;
  const limits = withLimits({ maxInFlight: 1024, maxDepth: DEFAULT_DEPTH }, options);
  const broker = await Broker.open(options, backend.report);
  let puller: JobPuller | undefined;
  try {
    if (durable)
      puller = await startPulling(
        backend,
        broker,
        durable === true ? {} : durable,
        limits.maxDepth,
      );
  } catch (error) {
    await broker.close();
    throw error;
  }
  const responder = new Responder(backend, broker, limits);
  const subscriptions = new Subscriptions(broker, responder, options);
  const followRoutes = (): Promise<void> => {
    const routes = front.routes();
    puller?.setIds(routes.filter((route) => !route.listener).map((route) => route.id));
    return subscriptions.follow(routes);
  };

  const drain = async (timeout: number): Promise<void> => {
    stopFollowing();
    const drained = Promise.all([
      puller?.drain(),
      subscriptions.follow([]).then(() => responder.drain()),
    ]);
    if (!(await finishesWithin(drained, timeout))) {
      responder.cancelAll();
      puller?.cancelAll();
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
  const stopFollowing = backend.onRoutesChange(followRoutes);
  // A worker that stayed would refuse what the others could handle, and use up its attempts.
  const stopListening = backend.onClose(close);
  await followRoutes();
  return {
    get status(): ConnectionStatus {
      return broker.status;
    },
    close,
  };
}
