import { entry } from '../entry';
import { Line } from '../line';

/** So many jobs for one key may wait in a worker. */
const MOST_WAITING = 200;

/** The rest go back to the store, and fall due again one by one, so that other keys' jobs pass them. */
const SURPLUS_MILLISECONDS = { first: 1000, apart: 2 };

/** One job's part in a place. */
export interface Share {
  /** Set if it must wait for the jobs ahead of it, and has no need of its own place. */
  readonly turn: Promise<void> | undefined;
  /** Returns whether the place is free now. */
  leave(): boolean;
}

interface Backlog {
  /** Each is the function that starts a job's turn. The first has had it. */
  readonly jobs: Line<() => void>;
  /** By `performance.now()`: when the last job that was sent back is due. */
  surplusDueAt: number;
}

/**
 * The jobs for one key run one at a time, so they need one of a worker's places between them. Were each
 * to keep its own, a backlog would leave none for other keys. Only the first asks for the key, so no call waits behind the rest.
 */
export class SharedPlaces {
  readonly #backlogs = new Map<string, Backlog>();

  /** Gives a pause to a job that is to go back to the store. */
  join(key: string, priority: number): Share | number {
    // An urgent job does not wait behind the others.
    const name = `${priority} ${key}`;
    const backlog = entry(this.#backlogs, name, () => ({
      jobs: new Line<() => void>(),
      surplusDueAt: 0,
    }));
    const { jobs } = backlog;
    if (jobs.size > MOST_WAITING) return pauseOfSurplus(backlog);
    let start!: () => void;
    const turn = new Promise<void>((resolve) => (start = resolve));
    jobs.add(start);
    const leave = (): boolean => {
      jobs.delete(start);
      jobs.first?.();
      return jobs.size === 0 && this.#backlogs.delete(name);
    };
    return { turn: jobs.size > 1 ? turn : undefined, leave };
  }
}

function pauseOfSurplus(backlog: Backlog): number {
  const [now, { first, apart }] = [performance.now(), SURPLUS_MILLISECONDS];
  backlog.surplusDueAt = Math.max(backlog.surplusDueAt + apart, now + first);
  return Math.ceil(backlog.surplusDueAt - now);
}
