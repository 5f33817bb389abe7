import { entry } from '../entry';
import type { QueueCount } from '../jobs/store';
import type { StoreSlot } from '../jobs/store-slot';
import type { Observer } from './routes/observer';

/** Tells each observer of a front controller's store, as observers come and go. */
export class StoreObservers {
  readonly #slot: Pick<StoreSlot, 'store'>;
  readonly #told = new Map<Observer, (() => void) | undefined>();

  constructor(slot: Pick<StoreSlot, 'store'>) {
    this.#slot = slot;
  }

  follow(observers: readonly Observer[]): void {
    for (const [observer, onEnd] of this.#told) {
      if (observers.includes(observer)) continue;
      this.#told.delete(observer);
      onEnd?.();
    }
    const census = async (): Promise<QueueCount[]> => (await this.#slot.store?.census()) ?? [];
    for (const observer of observers) entry(this.#told, observer, () => observer.onStore?.(census));
  }
}
