import type { Id } from '../messages/id';
import type { Claim, NewJob } from './jobs';

// All that a store does for keyed controllers. What is the same on every store is done in `keyed/`.

/** One key of one keyed controller. */
export interface StateKey {
  readonly name: string;
  readonly key: string;
}

export type Fields = Map<string, unknown>;

/** An enqueue or a cancellation that waits for a commit. Only its store looks inside. */
export interface JobChange {
  /** In characters. */
  readonly size: number;
}

/** All that counts of one message. */
export interface Commit {
  /** Encoded. `null` deletes the state, and `undefined` leaves it as it is. */
  readonly fields: string | null | undefined;
  readonly jobs: readonly JobChange[];
  /** Set if the message is a job, which this ends if it is of the same store. */
  readonly ending: { readonly claim: Claim; readonly value: unknown } | undefined;
}

/**
 * This process's hold on a key. Each message's turn at it ends in `commit` or `pass`. The lease
 * outlasts that only while the key is wanted here, and no other process has waited long for it.
 */
export interface Lease {
  readonly isHeld: boolean;
  /** The encoded fields that the key last saved. */
  readonly saved: string | undefined;
  /** Aborts the claim's `loss` if its job has been replaced or cancelled. */
  check(claim: Claim): Promise<void>;
  /**
   * Resolves to false, having saved nothing, if the key or the job has been lost. Rejects with a
   * `MessageError`, whose code is `TIMEOUT` if it may have been saved.
   */
  commit(commit: Commit): Promise<boolean>;
  /** Saves nothing, and never rejects. */
  pass(): Promise<void>;
}

export interface StateCount {
  readonly name: string;
  readonly keys: number;
}

export interface StateSummary {
  readonly key: string;
  /** In characters. */
  readonly size: number;
  readonly savedAt: Date;
}

export interface StateStore {
  /** Throws if a field cannot be stored. `owner` is what the error calls them. */
  encode(fields: Fields, owner: string): string;
  /** Throws if these encoded fields are too large to be saved. */
  checkSize(text: string): void;
  decode(text: string): Fields;
  /** Copies the job, and throws if it cannot be stored. */
  packJob(job: NewJob): JobChange;
  packCancellation(id: Id, key: string): JobChange;
  /** Waits until no other process has the key. Resolves to nothing if it is no longer wanted by then. */
  take(key: StateKey, isWanted: () => boolean): Promise<Lease | undefined>;
  counts(): Promise<StateCount[]>;
  summaries(name: string): AsyncIterable<StateSummary>;
  /** The encoded fields, without waiting for the key. */
  peek(key: StateKey): Promise<string | undefined>;
}
