import { setTimeout as sleep } from 'node:timers/promises';
import { entry } from '../../../core/entry';
import type { Broker } from '../broker';

/** How long a worker that starts or is back gives every lane to bring what has fallen due meanwhile. */
const CATCH_UP_MILLISECONDS = 500;

interface Turn {
  readonly at: number;
  take(): Promise<unknown>;
}

/** Hands on the due messages of a group one by one, the earliest first. They come from lanes that know nothing of each other. */
export class DueOrder {
  readonly close: () => void;
  readonly #waiting = new Map<string, Turn[]>();
  #caughtUpAt = performance.now() + CATCH_UP_MILLISECONDS;

  constructor(broker: Broker) {
    this.close = broker.onChange(
      () => (this.#caughtUpAt = performance.now() + CATCH_UP_MILLISECONDS),
    );
  }

  inTurn(group: string, at: number, handOn: () => Promise<unknown>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const isFirst = !this.#waiting.has(group);
      entry(this.#waiting, group, () => []).push({
        at,
        take: () => handOn().then(resolve, reject),
      });
      if (isFirst) void this.#serve(group);
    });
  }

  async #serve(group: string): Promise<void> {
    const turns = this.#waiting.get(group) as Turn[];
    await sleep(Math.max(0, this.#caughtUpAt - performance.now()));
    while (turns.length > 0)
      await turns
        .sort((first, second) => first.at - second.at)
        .shift()
        ?.take();
    this.#waiting.delete(group);
  }
}
