import type { Consumer, ConsumerMessages, JetStreamManager } from '@nats-io/jetstream';
import { millis } from '@nats-io/transport-node';
import type { Id } from '../../core/id';
import type { Broker } from './broker';
import type { JobLimits, JobRunner } from './job-runner';
import { jetStreamError, openConsumer, openStreams, type StreamOptions } from './streams';

const POLL_MILLISECONDS = 250;
/** The shortest wait that the NATS client allows a pull. */
const PULL_MILLISECONDS = 1000;
/** How long a queue that had nothing to give leaves the room to those that have. */
const REST_MILLISECONDS = 5000;

interface Queue {
  id: Id;
  /** Messages on its subject at the last poll, those that are running or backing off included. */
  stored: number;
  consumer?: Consumer | undefined;
  isPulling?: boolean;
  /** Set by a pull that came back short: what is stored is running or backing off. */
  restsUntil?: number | undefined;
}

/**
 * Pulls queued messages, never more than there is room to run. An open pull takes up room, so
 * pulling for every id would not do: it asks the stream which subjects hold messages, and pulls those.
 */
export class JobPuller {
  readonly #broker: Broker;
  readonly #manager: JetStreamManager;
  readonly #runner: JobRunner;
  readonly #settings: JobLimits & StreamOptions;
  /** By subject. The one served longest ago comes first. */
  #queues = new Map<string, Queue>();
  readonly #work = new Set<Promise<void>>();
  readonly #openPulls = new Set<ConsumerMessages>();
  #free: number;
  #timer: NodeJS.Timeout | undefined;
  #isStopped = false;
  #lastProblem: string | undefined;

  constructor(
    broker: Broker,
    manager: JetStreamManager,
    runner: JobRunner,
    settings: JobLimits & StreamOptions,
  ) {
    this.#broker = broker;
    this.#manager = manager;
    this.#runner = runner;
    this.#settings = settings;
    this.#free = settings.concurrency;
    void this.#poll();
  }

  setIds(ids: readonly Id[]): void {
    const queues = new Map<string, Queue>();
    for (const id of ids) {
      const subject = this.#broker.subjects.of('job', id);
      queues.set(subject, this.#queues.get(subject) ?? { id, stored: 0 });
    }
    this.#queues = queues;
  }

  /** Pulls no more, and resolves once what was pulled has been run. */
  async drain(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    while (this.#work.size > 0) await Promise.all(this.#work);
  }

  cancelAll(): void {
    // An open pull would take back what is handed in, and use up its attempts.
    for (const pull of this.#openPulls) pull.stop();
    this.#runner.cancelAll();
  }

  async #poll(): Promise<void> {
    const broker = this.#broker;
    if (broker.status === 'connected') {
      try {
        const filter = { subjects_filter: broker.subjects.all('job') };
        const { state } = await this.#manager.streams.info(broker.subjects.stream('job'), filter);
        for (const [subject, queue] of this.#queues) {
          const stored = state.subjects?.[subject] ?? 0;
          if (stored > queue.stored) queue.restsUntil = undefined;
          queue.stored = stored;
        }
        this.#pullAll();
      } catch (error) {
        this.#complain(error);
        // A broker may come back without its storage. If this fails too, so will the next poll.
        if (!this.#isStopped) await openStreams(broker, this.#settings).catch(() => undefined);
      }
    }
    if (this.#isStopped || broker.status === 'closed') return;
    this.#timer = setTimeout(() => void this.#poll(), POLL_MILLISECONDS);
  }

  #pullAll(): void {
    if (this.#isStopped || this.#free === 0 || this.#broker.status !== 'connected') return;
    const busy = [...this.#queues].filter(([, queue]) => queue.stored > 0);
    const awake = busy.filter(([, queue]) => queue.restsUntil === undefined).length;
    const share = Math.ceil(this.#settings.concurrency / awake);
    for (const [subject, queue] of busy) {
      const { restsUntil, stored, isPulling } = queue;
      const count = Math.min(this.#free, restsUntil === undefined ? share : 1, stored);
      if (count === 0 || isPulling || (awake > 0 && performance.now() < (restsUntil ?? 0)))
        continue;
      this.#queues.delete(subject);
      this.#queues.set(subject, queue);
      this.#track(this.#pull(queue, count));
    }
  }

  async #pull(queue: Queue, count: number): Promise<void> {
    let unused = count;
    let pull: ConsumerMessages | undefined;
    this.#free -= count;
    queue.isPulling = true;
    try {
      queue.consumer ??= await openConsumer(
        this.#broker,
        this.#manager,
        queue.id,
        this.#settings.ackWait,
      );
      const { config } = await queue.consumer.info(true);
      // An operator's `backoff` list takes the place of `ack_wait`.
      const ackWait = millis(Math.min(config.ack_wait ?? Infinity, ...(config.backoff ?? [])));
      if (this.#isStopped) return;
      pull = await queue.consumer.fetch({ max_messages: count, expires: PULL_MILLISECONDS });
      this.#openPulls.add(pull);
      for await (const job of pull) {
        unused--;
        this.#track(this.#runner.run(job, queue.id, ackWait).then(() => void this.#free++));
      }
      this.#lastProblem = undefined;
      queue.restsUntil = unused > 0 ? performance.now() + REST_MILLISECONDS : undefined;
      // A pull on a consumer that was deleted looks like one on an empty queue.
      if (unused === count) queue.consumer = undefined;
    } catch (error) {
      queue.consumer = undefined;
      queue.stored = 0;
      this.#complain(error);
    } finally {
      if (pull) this.#openPulls.delete(pull);
      queue.isPulling = false;
      this.#free += unused;
    }
  }

  #track(work: Promise<void>): void {
    this.#work.add(work);
    void work.then(() => {
      this.#work.delete(work);
      this.#pullAll();
    });
  }

  /** Once for each problem, and not for an outage, which the status tells of. */
  #complain(cause: unknown): void {
    const error = jetStreamError('pull queued messages', cause);
    if (
      this.#isStopped ||
      this.#broker.status !== 'connected' ||
      error.message === this.#lastProblem
    )
      return;
    this.#lastProblem = error.message;
    this.#broker.report(error);
  }
}
