import type { Broker } from '../broker';
import type { Job } from './job';
import type { Notes } from './notes';

/**
 * How far each lane of groups has got. A broker that is killed forgets its last acknowledgements,
 * and would take a group back by several messages. What it has stored, it keeps.
 */
export class Bookmarks {
  readonly #notes: Notes;
  /** By lane, as they were when the connection was made: only a restart goes back. */
  readonly #read = new Map<string, Record<string, unknown>>();

  constructor(broker: Broker, notes: Notes) {
    this.#notes = notes;
    broker.onChange(() => this.#read.clear());
  }

  async isPast(job: Job): Promise<boolean | 'silent'> {
    let bookmark = this.#read.get(job.consumer);
    if (!bookmark) {
      const note = await this.#notes.read(job.consumer);
      if (note === 'silent' || job.isStale) return 'silent';
      this.#read.set(job.consumer, (bookmark = note === 'refused' ? {} : note.fields));
    }
    // A stream that is made anew counts from 1 again, hence the time.
    return job.sequence <= Number(bookmark.sequence) && job.storedAt <= Number(bookmark.storedAt);
  }

  async moveTo({ consumer, sequence, storedAt }: Job): Promise<void> {
    await this.#notes.write(consumer, { sequence, storedAt });
  }
}
