import { MessageId, MessageType, Stored } from 'pigeonhole';
import { start } from './front';
import { emptyStore, query } from './stores';

/** An empty store, on which each call of `open` starts a further front controller. */
export async function keyedStore(kind) {
  const place = await emptyStore(kind);
  return {
    ...place,
    open: (controllers, options = {}) => start(controllers, { store: place.store(), ...options }),
    /** The fields of each key, as they are written. */
    async states() {
      const rows = await query(place, 'SELECT key, fields FROM @states');
      return Object.fromEntries(
        rows.map(({ key, fields }) => [JSON.parse(key), JSON.parse(fields)]),
      );
    },
    leases: () => query(place, 'SELECT * FROM @leases'),
  };
}

/**
 * A keyed class with the field `count`, and the handlers `add` and `read`. Each further one is a
 * function, or a list of decorators that ends in one.
 */
export function counterWith(handlers = {}, name = 'counter') {
  class Counter {
    count = 0;
  }
  const all = {
    add() {
      return ++this.count;
    },
    read() {
      return this.count;
    },
    ...handlers,
  };
  for (const [id, given] of Object.entries(all)) {
    const parts: any[] = [MessageId(id), given].flat();
    Counter.prototype[id] = parts.pop();
    for (const decorate of parts.reverse()) decorate(Counter.prototype, id);
  }
  Stored(Counter.prototype, 'count');
  MessageType({ scope: 'keyed', name, key: ({ key }: any) => key })(Counter);
  return Counter;
}

export const A = { key: 'a' };

export const valueOf = async (answer) => (await answer).unwrap();
