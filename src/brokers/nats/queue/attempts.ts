import type { Job } from './job';
import type { Notes, Trouble } from './notes';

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
  readonly #notes: Notes;
  /** Where the history of a message in hand is stored. */
  readonly #sequences = new WeakMap<Job, number>();

  constructor(notes: Notes) {
    this.#notes = notes;
  }

  async read(job: Job): Promise<History | Trouble> {
    const note = await this.#notes.read(nameOf(job));
    if (typeof note === 'string') return note;
    if (note.sequence !== undefined) this.#sequences.set(job, note.sequence);
    const count = (name: keyof History): number =>
      Math.max(0, Math.trunc(Number(note.fields[name])) || 0);
    return {
      failed: count('failed'),
      crashed: count('crashed'),
      returned: count('returned'),
      cleared: count('cleared'),
    };
  }

  async write(job: Job, history: History): Promise<Trouble | undefined> {
    const sequence = await this.#notes.write(nameOf(job), history);
    if (typeof sequence === 'string') return sequence;
    this.#sequences.set(job, sequence);
    return undefined;
  }

  forget(job: Job): void {
    const sequence = this.#sequences.get(job);
    if (sequence !== undefined) this.#notes.remove(sequence);
  }
}

function nameOf(job: Job): string {
  return `${job.consumer}-${job.key}`;
}
