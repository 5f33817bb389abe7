import { defineMessage, type Target } from './definition';
import type { CloseOptions, DispatchOptions, PayloadArguments } from './dispatcher';
import type { Id } from './id';

export interface EnqueueOptions extends DispatchOptions {
  /** Milliseconds for which the job is held back. A time that has passed means now. */
  delay?: number | undefined;
  /** Jobs of one group run one at a time and in order, whatever their ids, across all workers. */
  group?: string | undefined;
  /** Jobs with one id and one key are stored once. */
  key?: string | undefined;
  /** With `key`: takes the place of that job if it is waiting, and else stores a new one. */
  replace?: boolean | undefined;
  /** A lower number goes first. The default is 0. */
  priority?: number | undefined;
  /** A `pg` client that is in a transaction of yours. The job exists only if that commits. */
  transaction?: { query(...parameters: never[]): unknown } | undefined;
}

export interface Receipt {
  sequence: number;
  /** Whether a job with this id and key was there already. `sequence` is then that job's. */
  duplicate: boolean;
}

export interface JobError {
  code: string;
  message: string;
  data?: unknown;
}

export interface JobStatus {
  id: Id;
  state: 'waiting' | 'running' | 'done' | 'dead';
  /** Those that count toward `maxAttempts`, with the one that runs or succeeded. */
  attempts: number;
  /** What its handler returned. */
  value?: unknown;
  /** Its last failure, unless it is done. */
  error?: JobError;
}

export interface JobCount {
  id: string;
  /** Those that wait for a retry, or for their group, are included. */
  waiting: number;
  delayed: number;
  running: number;
  dead: number;
}

/** A job that will not be tried again unless it is requeued. */
export interface DeadLetter {
  /** What `requeue` and `removeDeadLetter` take. */
  sequence: number;
  /** `undefined`, like `payload` and `meta`, if the message is unreadable. */
  id: Id | undefined;
  payload: unknown;
  meta: Readonly<Record<string, string>> | undefined;
  /** The group that it had, and joins again if it is requeued. */
  group?: string;
  /** The stored bytes, as text. */
  raw: string;
  error: JobError;
  /** What its handler threw, with the stack, where `error` says only `INTERNAL`. */
  thrown?: string;
  attempts: number;
  /** When it died, in ISO 8601. */
  time: string;
}

/** What a handler knows of the job that it runs. */
export interface JobInfo {
  readonly sequence: number;
  readonly key?: string;
  readonly group?: string;
}

export interface WorkOptions {
  /** Jobs that this worker runs at once. Default: 16. */
  concurrency?: number | undefined;
  /** Failures of one job, its own crashes included, before it is dead. Default: 5. */
  maxAttempts?: number | undefined;
  /** Milliseconds after which a silent worker's job goes to another. Default: 30,000. */
  ackWait?: number | undefined;
  /** The pause before the second attempt. It doubles from there, with jitter. Default: 1,000. */
  delay?: number | undefined;
  /** The longest pause. Default: 60,000. */
  maxDelay?: number | undefined;
}

export interface DrainOptions extends WorkOptions {
  /** Milliseconds by which to move the clock of this front controller's jobs first. Moves add up. */
  ahead?: number | undefined;
}

export interface JobWorker {
  /** Takes no more jobs and finishes those that it runs. The front controller stays open. */
  close(options?: CloseOptions): Promise<void>;
}

/** `context.jobs`. Only Pigeonhole makes one. A handler whose effects are held back is not told their results. */
export interface ContextJobs {
  enqueue<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: EnqueueOptions]>
  ): Promise<Partial<Receipt>>;
  cancel(id: Target, key: string): Promise<boolean | undefined>;
  get(sequence: number): Promise<JobStatus | undefined>;
}

/** `front.jobs`. Only Pigeonhole makes one, and it may grow. */
export interface Jobs extends ContextJobs {
  /** Resolves once the job is stored for good. */
  enqueue<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: EnqueueOptions]>
  ): Promise<Receipt>;
  /** Removes the job with this id and key if it is waiting. Resolves to whether it did. */
  cancel(id: Target, key: string): Promise<boolean>;
  /** For each id that has a job which is not done. */
  counts(): Promise<JobCount[]>;
  /** The dead letters, oldest first. */
  deadLetters(): AsyncIterable<DeadLetter>;
  /** Puts a dead letter back in the queue, with all its attempts. Resolves to whether it was there. */
  requeue(sequence: number): Promise<boolean>;
  /** Removes a dead letter for good. Resolves to whether it was there. */
  removeDeadLetter(sequence: number): Promise<boolean>;
  /** Runs jobs and schedules until its `close`, or the front controller's. */
  work(options?: WorkOptions): Promise<JobWorker>;
  /** Runs what is due until nothing is, for tests and scripts. It starts no schedule. */
  drain(options?: DrainOptions): Promise<void>;
}

/** Published once, in the process whose worker has made the dead letter. */
export const JobDied = defineMessage<DeadLetter, void>('pigeonhole:job-died');
