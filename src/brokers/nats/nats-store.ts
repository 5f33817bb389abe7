import type {
  JobRoute,
  NewJob,
  QueueCount,
  Supply,
  SupplyTerms,
  Taker,
} from '../../core/store/jobs';
import type { Store } from '../../core/store/store';
import { OPEN, type StoreSource } from '../../core/store/store-source';
import type { DeadLetter, Receipt } from '../../core/messages/jobs';
import { DEFAULT_DEPTH } from '../../wire/limits';
import { Broker, type BrokerOptions } from './broker';
import { checkNatsStoreOptions } from './options';
import { takeCensus } from './queue/census';
import { DeadLetters } from './queue/dead-letters';
import { packMessage } from './queue/enqueue';
import { Publisher } from './queue/publisher';
import { Streams, type StreamOptions } from './queue/streams';
import { checkLimits, NatsSupply, notOnNats } from './queue/supply';

export interface NatsStoreOptions extends BrokerOptions, StreamOptions {}

const ENQUEUE_MILLISECONDS = 30_000;

/** The queue of a broker, as a store. What JetStream cannot do is refused by name. */
class NatsStore implements Store {
  readonly #streams: Streams;
  readonly #publisher: Publisher;
  readonly #deadLetters: DeadLetters;
  readonly #storing = new Set<Promise<unknown>>();

  constructor(streams: Streams) {
    this.#streams = streams;
    this.#publisher = new Publisher(streams);
    this.#deadLetters = new DeadLetters(this.#publisher);
  }

  check(route: JobRoute): void {
    if (route.isKeyed) throw notOnNats('the state of keyed controllers');
    if (route.schedule) throw notOnNats('@Schedule');
    checkLimits(route);
  }

  pack(job: NewJob): () => Promise<Receipt> {
    const name = (['replace', 'priority', 'transaction'] as const).find((each) => job[each]);
    if (name) throw notOnNats(`the option ${name}`);
    const put = packMessage(this.#publisher, job, ENQUEUE_MILLISECONDS, true);
    return () => {
      const storing = put();
      const ended: Promise<unknown> = Promise.allSettled([storing]).then(() =>
        this.#storing.delete(ended),
      );
      this.#storing.add(ended);
      return storing;
    };
  }

  cancel(): Promise<boolean> {
    return Promise.reject(notOnNats('cancel'));
  }

  get(): Promise<undefined> {
    return Promise.reject(notOnNats('get'));
  }

  census(): Promise<QueueCount[]> {
    return takeCensus(this.#streams);
  }

  deadLetters(): AsyncIterable<DeadLetter> {
    return this.#deadLetters.list();
  }

  requeue(sequence: number): Promise<boolean> {
    return this.#deadLetters.requeue(sequence);
  }

  removeDeadLetter(sequence: number): Promise<boolean> {
    return this.#deadLetters.remove(sequence);
  }

  supply(taker: Taker, terms: SupplyTerms): Promise<Supply> {
    if (terms.drain) return Promise.reject(notOnNats('drain'));
    return NatsSupply.open(this.#streams, taker, terms, DEFAULT_DEPTH);
  }

  async close(): Promise<void> {
    const { broker } = this.#streams;
    if (this.#storing.size > 0) await broker.settle(() => Promise.all(this.#storing));
    await broker.close();
  }
}

/**
 * Keeps a front controller's jobs on a NATS broker, in the queue that `durable: true` uses.
 *
 * @example
 * const store = natsStore({ servers: 'nats://127.0.0.1:4222', prefix: 'shop' });
 */
export function natsStore(options: NatsStoreOptions = {}): StoreSource {
  const servers = [options.servers ?? []]
    .flat()
    .map((each) => each.replace(/^(\w+:\/\/)?.*@/, '$1'));
  return {
    location: servers.join(', ') || 'on NATS',
    async [OPEN](report, mustExist): Promise<Store> {
      checkNatsStoreOptions(options, report);
      const broker = await Broker.open(options, report);
      try {
        const streams = await Streams.open(broker, options, mustExist);
        await broker.confirmStart();
        return new NatsStore(streams);
      } catch (error) {
        await broker.close();
        throw error;
      }
    },
  };
}
