import type { Subscription } from '@nats-io/transport-node';
import type { Backend } from '../../../core/dispatch/backend';
import type { Id } from '../../../core/messages/id';
import { describeCause } from '../../../core/registry/startup-error';
import { warning } from '../../../core/report';
import type { Broker } from '../broker';
import { censusReply, ROLL_CALL } from './census';
import { DelayMover } from './delays';
import { Feeds } from './feeds';
import { JobRunner, type JobLimits } from './job-runner';
import { Scheduler } from './scheduler';
import { Store } from './store';
import { Streams, type StreamOptions } from './streams';

/** Makes the streams that every worker needs. */
export async function openWorkerStreams(broker: Broker, options: StreamOptions): Promise<Streams> {
  const streams = await Streams.open(broker, options);
  await streams.ensure('attempt').catch((error: unknown) => {
    const result = 'Until that is mended, a crash costs every message on the worker an attempt.';
    broker.report(warning(`${describeCause(error)}. ${result}`));
  });
  return streams;
}

/** The part of a worker that runs queued messages, and hands on delayed ones. */
export class QueueWorker {
  readonly #runner: JobRunner;
  readonly #scheduler: Scheduler;
  readonly #mover: DelayMover;
  readonly #feeds: Feeds;
  readonly #control: Subscription;

  constructor(backend: Backend, streams: Streams, limits: JobLimits & { maxDepth: number }) {
    const { broker } = streams;
    const store = new Store(streams);
    this.#runner = new JobRunner(backend, store, limits);
    const scheduler = (this.#scheduler = new Scheduler(broker, this.#runner, limits.concurrency));
    const mover = (this.#mover = new DelayMover(store));
    const feeds = (this.#feeds = new Feeds(streams, limits.ackWait, {
      take: (job, feed) =>
        feed?.kind === 'delayed' ? mover.take(job, feed) : scheduler.take(job, feed),
      wake: (feed) => (feed.kind === 'delayed' ? mover.wake(feed) : scheduler.wake(feed)),
    }));
    store.onLane = (name): void => feeds.addLane(name);
    this.#control = broker.subscribe(broker.subjects.under('control', 'queue'), (message) => {
      const text = message.string();
      if (text !== ROLL_CALL) feeds.addLane(text);
      else if (message.reply) broker.tell(message.reply, censusReply(scheduler.census()));
    });
  }

  setIds(ids: readonly Id[]): Promise<void> {
    this.#scheduler.setIds(ids);
    return this.#feeds.setIds(ids);
  }

  /** Lanes that come into use later are announced. */
  findLanes(): Promise<void> {
    return this.#feeds.findLanes();
  }

  /** Takes no more, and resolves once what it has started has ended. */
  async drain(): Promise<void> {
    this.#scheduler.stopPulling();
    // The inbox closes first, or an open watch would take back what is given back.
    await this.#feeds.close();
    await Promise.all([this.#scheduler.drain(), this.#mover.drain()]);
    this.#control.unsubscribe();
  }

  cancelAll(): void {
    this.#runner.cancelAll();
  }
}
