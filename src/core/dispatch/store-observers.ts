import { entry } from '../entry';
import type { Observer, WatchedStore } from './routes/observer';

/** Tells each observer of a front controller's store, as observers come and go. */
export class StoreObservers {
  readonly #store: WatchedStore;
  readonly #told = new Map<Observer, (() => void) | undefined>();

  constructor(store: WatchedStore) {
    this.#store = store;
  }

  follow(observers: readonly Observer[]): void {
    for (const [observer, onEnd] of this.#told) {
      if (observers.includes(observer)) continue;
      this.#told.delete(observer);
      onEnd?.();
    }
    for (const observer of observers)
      entry(this.#told, observer, () => observer.onStore?.(this.#store));
  }
}
