import { entry } from '../entry';
import { Line } from '../line';

/** So many jobs for one key may wait in a worker. */
const MOST_WAITING = 200;

/** The rest go back to the store, and fall due again one by one, so that other keys' jobs pass them. */
const SURPLUS_MILLISECONDS = { first: 100, apart: 2, mostPaced: 30_000 };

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
  /** By `performance.now()`. */
  readonly begunAt: number;
  ended: number;
  /** By `performance.now()`: when the last job that was sent back is due. */
  surplusDueAt: number;
}

/**
 * The jobs for one key run one at a time, so they need one of a worker's places between them. Were each
 * to keep its own, a backlog would leave none for other keys. Only the first asks for the key, so no call waits behind the rest.
 */
export class SharedPlaces {
  readonly #backlogs = new Map<string, Backlog>();

  /** Gives a pause to a job that is to go back to the store, since `mostWaiting` wait already. */
  join(key: string, priority: number, mostWaiting = Infinity): Share | number {
    // An urgent job does not wait behind the others.
    const name = `${priority} ${key}`;
    const backlog = entry(this.#backlogs, name, () => ({
      jobs: new Line<() => void>(),
      begunAt: performance.now(),
      ended: 0,
      surplusDueAt: 0,
    }));
    const { jobs } = backlog;
    if (jobs.size > Math.min(mostWaiting, MOST_WAITING)) return pauseOfSurplus(backlog);
    let start!: () => void;
    const turn = new Promise<void>((resolve) => (start = resolve));
    jobs.add(start);
    const leave = (): boolean => {
      jobs.delete(start);
      backlog.ended++;
      jobs.first?.();
      return jobs.size === 0 && this.#backlogs.delete(name);
    };
    return { turn: jobs.size > 1 ? turn : undefined, leave };
  }
}

/** Jobs come back about as fast as the key has run them so far. Any faster, they would only go back again. */
function pauseOfSurplus(backlog: Backlog): number {
  const [now, { first, apart, mostPaced }] = [performance.now(), SURPLUS_MILLISECONDS];
  const { begunAt, ended, surplusDueAt } = backlog;
  const age = now - begunAt;
  // The key may only have stalled, so none is put off for longer than the backlog has lasted.
  const latest = now + Math.min(age, mostPaced);
  const paced = Math.min(Math.max(surplusDueAt, now) + age / (ended + 1), latest);
  backlog.surplusDueAt = Math.max(paced, surplusDueAt + apart, now + first);
  return Math.ceil(backlog.surplusDueAt - now);
}
