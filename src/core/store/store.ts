import type { Id } from '../messages/id';
import type { DeadLetter, JobStatus, Receipt } from '../messages/jobs';
import type { JobRoute, NewJob, QueueCount, Supply, SupplyTerms, Taker } from './jobs';
import type { StateStore } from './state-store';

/** The durable place that holds jobs, schedules and the state of keyed controllers. */
export interface Store {
  /** Missing where `check` refuses keyed routes. */
  readonly states?: StateStore;
  /** Throws what keeps it from running this route as it is declared. */
  check(route: JobRoute): void;
  /** Copies the job, and throws if it cannot be stored. The function that it returns stores it. */
  pack(job: NewJob): () => Promise<Receipt>;
  cancel(id: Id, key: string): Promise<boolean>;
  get(sequence: number): Promise<JobStatus | undefined>;
  /** For each id that has a worker, or a job which is not done. */
  census(): Promise<QueueCount[]>;
  deadLetters(): AsyncIterable<DeadLetter>;
  requeue(sequence: number): Promise<boolean>;
  removeDeadLetter(sequence: number): Promise<boolean>;
  supply(taker: Taker, terms: SupplyTerms): Promise<Supply>;
  close(): Promise<void>;
}
