import { JetStreamApiCodes } from '@nats-io/jetstream';
import { isRecord } from '../../../wire/json';
import { jsonIn } from '../envelope';
import type { Job } from './job';
import type { Store } from './store';
import { hasCode } from './streams';

/** How the earlier deliveries of a message ended. The broker only counts them. */
export interface History {
  /** Its handler failed. */
  failed: number;
  /** It was started alone, and its worker was not heard from again. */
  crashed: number;
  /** A worker gave it back without running it. */
  returned: number;
  /** Its worker was lost, but it has since run alone and done no harm. */
  cleared: number;
}

export const NO_HISTORY: History = { failed: 0, crashed: 0, returned: 0, cleared: 0 };

const FORMAT_VERSION = 1;

/** Most workers are lost for no fault of a message, so one loss does not yet cost any concurrency. */
const SHARED_LOSSES = 2;

/** Deliveries that ended without a word, while other messages may have been running. */
export function lossesOf(job: Job, { failed, crashed, returned, cleared }: History): number {
  return Math.max(0, job.deliveries - 1 - failed - crashed - returned - cleared);
}

/** A message dies of crashes only after it has taken down a worker that ran nothing else. */
export function verdictOn(
  job: Job,
  history: History,
  maxAttempts: number,
): 'run' | 'alone' | 'dead' {
  const losses = Math.min(lossesOf(job, history), SHARED_LOSSES);
  const used = history.failed + history.crashed + losses;
  if (history.crashed > 0) return used >= maxAttempts ? 'dead' : 'alone';
  return losses === SHARED_LOSSES || (losses > 0 && used + 1 >= maxAttempts) ? 'alone' : 'run';
}

/** Keeps each history on the broker. A message that succeeds at once never has one. */
export class Attempts {
  readonly #store: Store;
  /** Where the history of a message in hand is stored. */
  readonly #sequences = new WeakMap<Job, number>();

  constructor(store: Store) {
    this.#store = store;
  }

  /** Resolves to `undefined` if the broker cannot say. */
  async read(job: Job): Promise<History | undefined> {
    const { streams } = this.#store;
    try {
      await streams.ensure('attempt');
      const request = { last_by_subj: streams.broker.subjects.under('attempt', tokenFor(job)) };
      const stored = await streams.manager.streams.getMessage(streams.name('attempt'), request);
      if (!stored) return NO_HISTORY;
      this.#sequences.set(job, stored.seq);
      return historyIn(stored.data);
    } catch (cause) {
      if (hasCode(cause, JetStreamApiCodes.StreamNotFound)) streams.forget();
      streams.broker.complain('tell a crash from a failure', cause);
      return undefined;
    }
  }

  /** Resolves to whether it is stored. */
  async write(job: Job, history: History): Promise<boolean> {
    try {
      const data = Buffer.from(JSON.stringify({ v: FORMAT_VERSION, ...history }));
      const { sequence } = await this.#store.put({ kind: 'attempt', token: tokenFor(job) }, data);
      this.#sequences.set(job, sequence);
      return true;
    } catch (cause) {
      this.#store.streams.broker.complain('tell a crash from a failure', cause);
      return false;
    }
  }

  /** One that stays behind does no harm, and the stream drops it in time. */
  forget(job: Job): void {
    const sequence = this.#sequences.get(job);
    if (sequence === undefined) return;
    const { streams } = this.#store;
    streams.manager.streams
      .deleteMessage(streams.name('attempt'), sequence, false)
      .catch(() => undefined);
  }
}

function tokenFor(job: Job): string {
  return `${job.consumer}-${job.key}`;
}

function historyIn(data: Uint8Array): History {
  const stored = jsonIn(data);
  if (!isRecord(stored) || stored.v !== FORMAT_VERSION) return NO_HISTORY;
  const count = (name: keyof History): number => Math.max(0, Math.trunc(Number(stored[name])) || 0);
  return {
    failed: count('failed'),
    crashed: count('crashed'),
    returned: count('returned'),
    cleared: count('cleared'),
  };
}
