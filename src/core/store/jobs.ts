import type { Cancellation } from '../cancellation';
import type { Id } from '../messages/id';
import type { DeadLetter, EnqueueOptions, JobCount, JobError, JobInfo } from '../messages/jobs';
import type { MessageError } from '../messages/message-error';
import type { JobRecord, ScheduleRecord } from '../registry/declaration';
import type { Registration } from '../registry/registry';

// What a store and a worker say to each other. What is the same on every store is done in `jobs/`.

export interface NewJob extends EnqueueOptions {
  readonly id: Id;
  readonly payload: unknown;
  /** Whole milliseconds, from 0 up. */
  readonly delay: number;
}

/** A handler, as far as a store must know it. */
export interface JobRoute {
  readonly id: Id;
  readonly job?: JobRecord | undefined;
  readonly schedule?: ScheduleRecord | undefined;
  /** Whether its controller is keyed, so that its job counts for nothing until its commit. */
  readonly isKeyed?: boolean;
}

export function jobRouteOf({ info: { id }, job, schedule, keyed }: Registration): JobRoute {
  return { id, job, schedule, isKeyed: keyed !== undefined };
}

export interface QueueCount extends JobCount {
  /** Workers that have a handler for the id. */
  workers: number;
  /** Milliseconds since the oldest waiting job was due, or 0. */
  oldest: number;
}

export function noJobs(id: string): QueueCount {
  return { id, waiting: 0, delayed: 0, running: 0, dead: 0, workers: 0, oldest: 0 };
}

export function inOrderOfIds(counts: QueueCount[]): QueueCount[] {
  return counts.sort((first, second) => first.id.localeCompare(second.id, 'en', { numeric: true }));
}

export interface SupplyTerms {
  readonly concurrency: number;
  readonly ackWait: number;
  /** Set for a worker that is to end once nothing is due. */
  readonly drain?: { readonly ahead: number } | undefined;
}

/** A store's side of one worker. It brings jobs as the worker has room for them. */
export interface Supply {
  /** In a drain: resolves once nothing is due, and rejects if the store fails. */
  readonly exhausted?: Promise<void>;
  follow(routes: readonly JobRoute[]): Promise<void>;
  /** The worker may have more room. */
  wake(): void;
  /** Resolves once no further job can come. */
  stop(): Promise<void>;
  /** Lets go of the jobs whose endings it has yet to record. */
  close(): Promise<void>;
}

/** A worker, as its supply sees it. */
export interface Taker {
  /** How many more jobs it could start now. It is below 0 while some wait for a place. */
  readonly room: number;
  readonly isIdle: boolean;
  take(claim: Claim): void;
  /** Tells of a job that has died without being taken. */
  announce(letter: DeadLetter): Promise<unknown>;
}

/** How the earlier starts of a job ended. */
export interface History {
  /** Its handler failed. */
  readonly failed: number;
  /** It was started alone, and its worker was not heard from again. */
  readonly crashed: number;
  /** Its worker was lost, while other jobs may have been running. */
  readonly lost: number;
  /** Its worker was lost, but it has since run alone and done no harm. */
  readonly cleared: number;
}

export interface Fault {
  readonly error: JobError;
  readonly thrown?: string | undefined;
}

export interface Death extends Fault {
  readonly attempts: number;
}

export type Ending = { readonly history: History } & (
  | { readonly kind: 'done'; readonly value: unknown }
  | { readonly kind: 'failed'; readonly fault: Fault; readonly pause: number }
  | { readonly kind: 'dead'; readonly death: Death }
  /** It was no attempt. For `rest` milliseconds, this worker should take no job of its id. */
  | { readonly kind: 'returned'; readonly pause: number; readonly rest: number }
);

export interface OpenedJob {
  readonly payload: unknown;
  readonly meta: Readonly<Record<string, string>> | undefined;
  readonly job: JobInfo;
}

export function jobInfo(
  sequence: number,
  key: string | undefined,
  group: string | undefined,
): JobInfo {
  return { sequence, ...(key !== undefined && { key }), ...(group !== undefined && { group }) };
}

/** One worker's hold on one job. No method rejects. */
export interface Claim {
  readonly id: Id;
  readonly history: History;
  readonly priority?: number;
  /** Set if it has died already, and there was no room for its letter. */
  readonly death?: Death | undefined;
  /** Whether the store may have given it to another worker since, so that it must not start. */
  readonly isStale: boolean;
  /** False if the store would count it an attempt, were it given back. */
  readonly isReturnable: boolean;
  /** Aborts once the store is known to have given it to another worker. */
  readonly loss?: Cancellation;
  open(): OpenedJob | MessageError;
  /** A crash cannot be noted after it, so it is noted before. Resolves to whether the job may start. */
  presumeCrash(): Promise<boolean>;
  /** Resolves once the store has it, and to the letter if the job has died here. */
  end(ending: Ending): Promise<DeadLetter | undefined>;
}
