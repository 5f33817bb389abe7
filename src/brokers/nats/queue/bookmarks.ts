import { setTimeout as sleep } from 'node:timers/promises';
import type { Notes } from './notes';
import type { QueuedMessage } from './queued-message';

const MOST_TRIES = 10;
const PAUSE_MILLISECONDS = 200;

/**
 * How far each lane of groups has got. A broker that is killed forgets its last acknowledgements,
 * and a node that was paused delivers what has ended since. Either would take a group back by
 * several messages.
 */
export class Bookmarks {
  readonly #notes: Notes;
  /** The last message of each lane that ended here, which a node that lags may not know of. */
  readonly #own = new Map<string, Record<string, unknown>>();

  constructor(notes: Notes) {
    this.#notes = notes;
  }

  async isPast(job: QueuedMessage): Promise<boolean | 'silent'> {
    if (covers(this.#own.get(job.consumer), job)) return true;
    const note = await this.#notes.read(job.consumer);
    if (note === 'silent' || job.isStale) return 'silent';
    return note !== 'refused' && covers(note.fields, job);
  }

  /** It tries again while a cluster chooses a leader. */
  async moveTo(job: QueuedMessage): Promise<void> {
    const { consumer, sequence, storedAt } = job;
    if (covers(this.#own.get(consumer), job)) return;
    this.#own.set(consumer, { sequence, storedAt });
    // A late bookmark could replace that of a later message.
    for (let tries = 1; !job.isStale && this.#own.get(consumer)?.sequence === sequence; tries++) {
      if (
        (await this.#notes.write(consumer, { sequence, storedAt })) !== 'silent' ||
        tries === MOST_TRIES
      )
        return;
      await sleep(PAUSE_MILLISECONDS);
    }
  }
}

/** A stream that is made anew counts from 1 again, hence the time. */
function covers(bookmark: Record<string, unknown> | undefined, job: QueuedMessage): boolean {
  return job.sequence <= Number(bookmark?.sequence) && job.storedAt <= Number(bookmark?.storedAt);
}
