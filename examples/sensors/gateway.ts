import { setTimeout as sleep } from 'node:timers/promises';
import { defineMessage, MessageError, MessageId, MessageType, Serial } from 'pigeonhole';
import type { Context } from 'pigeonhole';
import { z } from 'zod';

interface Totals {
  readings: number;
  sum: number;
}

export const Reading = defineMessage('reading', {
  input: z.object({ celsius: z.number().min(-90).max(150) }),
});
export const Summary = defineMessage('summary');

/** Stands in for a database: between a load and its save, other messages get their turn. */
class Store {
  readonly #rows = new Map<string | undefined, Totals>();

  async load(device: string | undefined): Promise<Totals | undefined> {
    await sleep(2);
    return this.#rows.get(device);
  }

  async save(device: string | undefined, totals: Totals): Promise<void> {
    await sleep(2);
    this.#rows.set(device, totals);
  }
}

// One message at a time for each device, or two readings would load the same totals and one be lost.
@MessageType
@Serial((payload, { meta }) => meta.device)
export class Gateway {
  readonly #store = new Store();

  @MessageId(Reading)
  async record({ celsius }: { celsius: number }, { meta }: Context): Promise<void> {
    // A retained reading is an old one, which the broker repeats to each new subscriber.
    if (meta.retained) return;
    const { readings, sum } = (await this.#store.load(meta.device)) ?? { readings: 0, sum: 0 };
    await this.#store.save(meta.device, { readings: readings + 1, sum: sum + celsius });
    console.log(`${JSON.stringify(meta.device)}: ${celsius} °C, reading ${readings + 1}`);
  }

  @MessageId(Summary)
  async summarise(_: unknown, { meta }: Context): Promise<object> {
    const totals = await this.#store.load(meta.device);
    if (!totals) throw new MessageError('UNKNOWN_DEVICE', 'This device has sent no reading');
    return { readings: totals.readings, mean: totals.sum / totals.readings };
  }
}
