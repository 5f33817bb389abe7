import { setImmediate as nextTurn } from 'node:timers/promises';
import { Line } from '../../../core/line';

const MOST_GATHERED = 100;
const MOST_GATHERED_CHARACTERS = 4 * 1024 * 1024;

interface Request<Item, Result> {
  readonly item: Item;
  readonly size: number;
  readonly resolve: (result: Result) => void;
  readonly reject: (error: unknown) => void;
}

/** Runs one transaction at a time. All that is asked for during one shares the next. */
export class Gatherer<Item, Result> {
  readonly #run: (items: Item[]) => Promise<Result[]>;
  readonly #waiting = new Line<Request<Item, Result>>();
  #isFlushing = false;

  /** `run` resolves to a result for each item, in their order. */
  constructor(run: (items: Item[]) => Promise<Result[]>) {
    this.#run = run;
  }

  /** `size` is in characters. */
  add(item: Item, size = 0): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#waiting.add({ item, size, resolve, reject });
      if (!this.#isFlushing) void this.#flush();
    });
  }

  async #flush(): Promise<void> {
    this.#isFlushing = true;
    for (await nextTurn(); this.#waiting.size > 0; await nextTurn()) {
      const requests = this.#gather();
      try {
        const results = await this.#run(requests.map(({ item }) => item));
        requests.forEach(({ resolve }, index) => resolve(results[index] as Result));
      } catch (error) {
        for (const { reject } of requests) reject(error);
      }
    }
    this.#isFlushing = false;
  }

  #gather(): Request<Item, Result>[] {
    const requests: Request<Item, Result>[] = [];
    let size = 0;
    while (requests.length < MOST_GATHERED && size < MOST_GATHERED_CHARACTERS) {
      const next = this.#waiting.first;
      if (!next) break;
      this.#waiting.delete(next);
      requests.push(next);
      size += next.size;
    }
    return requests;
  }
}
