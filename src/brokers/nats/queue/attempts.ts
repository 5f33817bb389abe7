import type { Death, History } from '../../../core/store/jobs';
import { NO_HISTORY } from '../../../core/jobs/verdict';
import { deathIn, reasonOf } from './dead-letters';
import type { Notes, Trouble } from './notes';
import type { QueuedMessage } from './queued-message';

/** How the earlier deliveries of a message ended. The broker only counts them. */
export interface Deliveries {
  readonly history: History;
  /** A worker gave it back without running it. */
  readonly returned: number;
  /** It has died, and there was no room for its letter. */
  readonly death?: Death | undefined;
}

export const FIRST_DELIVERY: Deliveries = { history: NO_HISTORY, returned: 0 };

/** Keeps each message's record on the broker. One that succeeds at once never has one. */
export class Attempts {
  /** Whether the broker keeps no records. Each delivery then counts as an attempt. */
  isRefused = false;
  readonly #notes: Notes;
  /** Where the record of a message in hand is stored. */
  readonly #sequences = new WeakMap<QueuedMessage, number>();

  constructor(notes: Notes) {
    this.#notes = notes;
  }

  async read(job: QueuedMessage): Promise<Deliveries | 'silent'> {
    const note = await this.#notes.read(nameOf(job));
    if (note === 'silent') return note;
    const everyOne = { history: { ...NO_HISTORY, failed: job.deliveries - 1 }, returned: 0 };
    if (
      note === 'refused' ||
      (note.sequence === undefined && (await this.#notes.mayHaveDroppedSince(job.storedAt)))
    )
      return everyOne;
    if (note.sequence !== undefined) this.#sequences.set(job, note.sequence);
    const count = (name: string): number => Math.max(0, Math.trunc(Number(note.fields[name])) || 0);
    const [failed, crashed, returned, cleared] = [
      count('failed'),
      count('crashed'),
      count('returned'),
      count('cleared'),
    ];
    const untold = Math.max(0, job.deliveries - 1 - failed - crashed - returned - cleared);
    const counts = this.isRefused ? { failed: failed + untold, lost: 0 } : { failed, lost: untold };
    return {
      history: { ...counts, crashed, cleared },
      returned,
      death: deathIn(note.fields.death),
    };
  }

  async write(
    job: QueuedMessage,
    { history, returned, death }: Deliveries,
  ): Promise<Trouble | undefined> {
    const { failed, crashed, cleared } = history;
    const fields = { failed, crashed, returned, cleared, death: death && reasonOf(death) };
    const sequence = await this.#notes.write(nameOf(job), fields);
    if (sequence !== 'silent') this.isRefused = sequence === 'refused';
    if (typeof sequence === 'string') return sequence;
    this.#sequences.set(job, sequence);
    return undefined;
  }

  forget(job: QueuedMessage): void {
    const sequence = this.#sequences.get(job);
    if (sequence !== undefined) this.#notes.remove(sequence);
  }
}

function nameOf(job: QueuedMessage): string {
  return `${job.consumer}-${job.key}`;
}
