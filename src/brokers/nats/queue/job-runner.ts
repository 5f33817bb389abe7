import { JetStreamApiCodes } from '@nats-io/jetstream';
import { Cancellation } from '../../../core/cancellation';
import { finishesWithin } from '../../../core/deadline';
import type { Backend } from '../../../core/dispatch/backend';
import { show, type Id } from '../../../core/messages/id';
import {
  expectedError,
  type BuiltInCode,
  type MessageError,
} from '../../../core/messages/message-error';
import { throttled } from '../../../core/report';
import { discardItems } from '../../../wire/streams';
import { openEnvelope } from '../envelope';
import { textOf } from '../subjects';
import { Attempts, lossesOf, NO_HISTORY, verdictOn, type History } from './attempts';
import { Bookmarks } from './bookmarks';
import { DeadLetters } from './dead-letters';
import type { Feed } from './feed';
import type { Job } from './job';
import { Notes, type Trouble } from './notes';
import type { Store } from './store';
import { hasCode } from './streams';

export interface JobLimits {
  /** Queued messages that this worker runs at once. Default: 16. */
  concurrency: number;
  /** Failures of one message, its own crashes included, before it is dead. Default: 5. */
  maxAttempts: number;
  /** Milliseconds after which a silent worker's message goes to another. Default: 30,000. */
  ackWait: number;
  /** The pause before the second attempt. It doubles from there, with jitter. Default: 1,000. */
  delay: number;
  /** The longest pause. Default: 60,000. */
  maxDelay: number;
}

export const DEFAULT_JOB_LIMITS: JobLimits = {
  concurrency: 16,
  maxAttempts: 5,
  ackWait: 30_000,
  delay: 1000,
  maxDelay: 60_000,
};

/** What another try, or another worker, may get past. Any other code is the handler's last word. */
const TRANSIENT = new Set<string>([
  'INTERNAL',
  'TIMEOUT',
  'CANCELLED',
  'OVERLOADED',
  'UNAVAILABLE',
  'UNKNOWN_MESSAGE',
] satisfies BuiltInCode[]);

/** How long a message may hold up its lane, if no worker has ever had a handler for it. */
const UNKNOWN_ID_MILLISECONDS = 5 * 60_000;

/** A message in hand, and how it is to be run. */
export interface Task {
  job: Job;
  feed: Feed | undefined;
  history: History;
  /** It may have `ended` before the broker was killed. It is `unknown` if the broker did not say. */
  verdict: 'run' | 'alone' | 'dead' | 'ended' | 'unknown';
}

/** Runs queued messages and tells the broker what became of each. No method rejects. */
export class JobRunner {
  readonly #backend: Backend;
  readonly #store: Store;
  readonly #attempts: Attempts;
  readonly #bookmarks: Bookmarks;
  readonly #deadLetters: DeadLetters;
  readonly #limits: JobLimits & { maxDepth: number };
  readonly #signals = new Set<Cancellation>();
  readonly #warn: ReturnType<typeof throttled>;

  constructor(backend: Backend, store: Store, limits: JobLimits & { maxDepth: number }) {
    this.#backend = backend;
    this.#store = store;
    const notes = new Notes(store);
    this.#attempts = new Attempts(notes);
    this.#bookmarks = new Bookmarks(store.streams.broker, notes);
    this.#deadLetters = new DeadLetters(store);
    this.#limits = limits;
    this.#warn = throttled(backend.report);
  }

  /** Aborts the running handlers. Their messages are delivered again. */
  cancelAll(): void {
    for (const signal of this.#signals) signal.abort();
  }

  taskFor(job: Job, feed: Feed | undefined): Task | Promise<Task> {
    const task: Task = { job, feed, history: NO_HISTORY, verdict: 'run' };
    if (job.deliveries === 1 && feed?.kind !== 'group') return task;
    return this.#lookUp(task).then((found) => ({ ...task, ...found }));
  }

  async run(task: Task, id: Id): Promise<void> {
    const { job, history } = task;
    const { maxAttempts, maxDepth } = this.#limits;
    const opened = openEnvelope(job.message.data, maxDepth);
    if (opened.error) return this.#bury(task, opened.error, history.failed + 1);
    const verdict = task.verdict === 'alone' ? await this.#presumeCrash(task) : task.verdict;
    if (verdict === 'unknown') return job.letGo();
    if (verdict === 'dead') {
      const message = `The last of ${maxAttempts} attempts never ended: it may have crashed its worker`;
      return this.#bury(task, expectedError('INTERNAL', message), maxAttempts);
    }
    const { payload, meta } = opened.message;
    const signal = new Cancellation();
    const attempt = Math.max(1, job.deliveries - history.returned);
    this.#signals.add(signal);
    const overdue: Promise<unknown>[] = [];
    const onOverdue = (ended: Promise<unknown>): void => void overdue.push(ended);
    const delivery = { meta, attempt, signal, items: discardItems(), onOverdue };
    const response = await this.#backend.dispatch(id, payload, delivery, true);
    this.#signals.delete(signal);
    // A handler that runs on after its timeout must not be joined by its retry, or by its group.
    if (overdue.length > 0) await finishesWithin(Promise.all(overdue), this.#limits.ackWait, false);
    return response.ok ? this.#finish(task) : this.#fail(task, response.error);
  }

  /** Notes that this delivery is no attempt. */
  excuse({ job, history }: Task): Promise<Trouble | undefined> {
    return this.#attempts.write(job, { ...history, returned: history.returned + 1 });
  }

  /** Leaves a message whose id this worker has no handler for to one that has. */
  async passOn(task: Task): Promise<void> {
    const { job, feed, history } = task;
    if (feed?.kind === 'group' && (await this.#isUnheardOf(job))) {
      const problem = `No worker has had a handler for the id ${show(textOf(job.token))}`;
      if (Date.now() - job.storedAt > UNKNOWN_ID_MILLISECONDS)
        return this.#bury(task, expectedError('UNKNOWN_MESSAGE', problem), 0);
      this.#warn('unknown id', () => `${problem}, and its message holds up a group.`);
    }
    await this.excuse(task);
    feed?.rest(Math.min(2000, 10 * 2 ** history.returned));
    job.nak();
  }

  async #lookUp({ job, feed }: Task): Promise<Partial<Task>> {
    const isPast = feed?.kind === 'group' && (await this.#bookmarks.isPast(job));
    if (isPast) return { verdict: isPast === 'silent' ? 'unknown' : 'ended' };
    const history = job.deliveries === 1 ? NO_HISTORY : await this.#attempts.read(job);
    if (history === 'silent' || job.isStale) return { verdict: 'unknown' };
    if (history !== 'refused')
      return { history, verdict: verdictOn(job, history, this.#limits.maxAttempts) };
    return {
      history: { ...NO_HISTORY, failed: job.deliveries - 1 },
      verdict: this.#byDeliveries(job),
    };
  }

  /** Without a history, all that is known is how often the message came. */
  #byDeliveries({ deliveries }: Job): Task['verdict'] {
    return deliveries > this.#limits.maxAttempts ? 'dead' : 'run';
  }

  /** A crash cannot be noted after it, so it is noted before. */
  async #presumeCrash({ job, history }: Task): Promise<Task['verdict']> {
    const trouble = await this.#attempts.write(job, { ...history, crashed: history.crashed + 1 });
    if (trouble === 'silent' || job.isStale) return 'unknown';
    return trouble ? this.#byDeliveries(job) : 'run';
  }

  async #fail(task: Task, error: MessageError): Promise<void> {
    const { job, history } = task;
    const { maxAttempts } = this.#limits;
    const attempts = history.failed + history.crashed + 1;
    if (!TRANSIENT.has(error.code) || attempts >= maxAttempts)
      return this.#bury(task, error, attempts);
    const trouble = await this.#noteFailure(task);
    if (trouble === 'refused' && job.deliveries >= maxAttempts)
      return this.#bury(task, error, maxAttempts);
    job.nak(this.#pauseAfter(attempts));
  }

  #noteFailure({ job, history, verdict }: Task): Promise<Trouble | undefined> {
    const cleared = history.cleared + (verdict === 'alone' ? lossesOf(job, history) : 0);
    return this.#attempts.write(job, { ...history, failed: history.failed + 1, cleared });
  }

  async #bury(task: Task, error: MessageError, attempts: number): Promise<void> {
    try {
      await this.#deadLetters.add(task.job, error, Math.min(attempts, this.#limits.maxAttempts));
      await this.#finish(task);
    } catch (cause) {
      const { broker } = this.#store.streams;
      if (broker.isSendable) this.#backend.report(cause);
      await this.#noteFailure(task);
      task.job.nak(this.#pauseAfter(task.job.deliveries));
    }
  }

  async #finish({ job, feed }: Task): Promise<void> {
    // A late bookmark could replace that of a later message.
    if (feed?.kind === 'group' && !job.isStale) await this.#bookmarks.moveTo(job);
    job.ack();
    this.#attempts.forget(job);
  }

  /** Worked out from the count alone, since the attempt before may have run on another worker. */
  #pauseAfter(attempts: number): number {
    const { delay, maxDelay } = this.#limits;
    return Math.min(maxDelay, delay * 2 ** (attempts - 1)) * (1 - Math.random() / 4);
  }

  /** Each worker leaves a consumer for each of its ids. */
  async #isUnheardOf(job: Job): Promise<boolean> {
    const { streams } = this.#store;
    const opened = openEnvelope(job.message.data);
    if (opened.error) return true;
    const consumer = streams.broker.subjects.consumer(opened.message.id);
    return streams.manager.consumers.info(streams.name('job'), consumer).then(
      () => false,
      (error: unknown) => hasCode(error, JetStreamApiCodes.ConsumerNotFound),
    );
  }
}
