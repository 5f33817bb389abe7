import type { Context } from './context';

interface Work {
  context: Context;
  done: Promise<unknown>;
  older: Work | undefined;
  newer: Work | undefined;
}

/** The messages that are waiting on a promise. One that stays synchronous is never listed. */
export class RunningMessages {
  /** A linked list, because a Set's add and delete cost as much as a whole message. */
  #newest: Work | undefined;

  add(context: Context, promise: Promise<unknown>, onEnd?: () => void): void {
    const end = (): void => {
      this.#remove(work);
      onEnd?.();
    };
    const older = this.#newest;
    const work: Work = { context, done: promise.then(end, end), older, newer: undefined };
    if (older) older.newer = work;
    this.#newest = work;
  }

  /** The work that uses a group, or all of it, the oldest first. */
  of(owner?: object): Work[] {
    const found: Work[] = [];
    for (let work = this.#newest; work; work = work.older) {
      if (!owner || work.context.destination.owners.includes(owner)) found.push(work);
    }
    return found.reverse();
  }

  async idle(owner?: object): Promise<void> {
    // The caller may itself be a handler, whose message is listed only once it has returned.
    await Promise.resolve();
    for (let work = this.of(owner); work.length > 0; work = this.of(owner)) {
      await Promise.all(work.map(({ done }) => done));
    }
  }

  #remove(work: Work): void {
    const { older, newer } = work;
    // Otherwise one old entry would keep every later one from the young generation's collector.
    work.older = work.newer = undefined;
    if (older) older.newer = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
  }
}
