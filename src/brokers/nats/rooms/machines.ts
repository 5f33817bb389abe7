import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { RequestError, type Msg, type Subscription } from '@nats-io/transport-node';
import { isRecord } from '../../../wire/json';
import type { Broker } from '../broker';
import { jsonIn } from '../envelope';

const BEAT_MILLISECONDS = 1000;
/** Counted in our own beats, so that a pause of this process does not make the others look dead. */
const MOST_MISSED_BEATS = 4;
/** How long the others get to answer a machine that has just come. */
const WELCOME_MILLISECONDS = 200;
/** How long the broker gets to say that nobody hears a subject. */
const PROBE_MILLISECONDS = 250;

interface Machine {
  missedBeats: number;
  /** A subject that it alone hears. Those of earlier releases name none. */
  readonly address: string | undefined;
}

type Word = 'hello' | 'beat' | 'bye' | 'roll';

/** The other machines that share rooms. It knows which are alive, and nothing of their rooms. */
export class Machines {
  readonly self = randomUUID();
  /** Resolves once those that were there first are known. */
  welcomed: Promise<void> = Promise.resolve();
  readonly #broker: Broker;
  readonly #subject: string;
  readonly #address: string;
  readonly #known = new Map<string, Machine>();
  readonly #probed = new Set<string>();
  readonly #onGone: (machine: string) => void;
  readonly #subscription: Subscription;
  readonly #timer: NodeJS.Timeout;

  /** `address` is a subject that this machine alone hears. */
  constructor(broker: Broker, address: string, onGone: (machine: string) => void) {
    this.#address = address;
    this.#broker = broker;
    this.#onGone = onGone;
    this.#subject = broker.subjects.under('rooms', 'machines');
    this.#subscription = broker.subscribe(this.#subject, (message) => this.#hear(message));
    this.#timer = setInterval(() => this.#beat(), BEAT_MILLISECONDS).unref();
    broker.onChange(() => {
      if (broker.status === 'connected') this.#greet();
      else for (const machine of this.others()) this.#remove(machine);
    });
    this.#greet();
  }

  others(): string[] {
    return [...this.#known.keys()];
  }

  /** Each machine answers this after all that we sent it before, with a count of nothing. */
  callRoll(reply: string): void {
    this.#say('roll', reply);
  }

  /** The broker has seen a dead machine's socket close, and so knows of it long before its beats are missed. */
  probe(machines: readonly string[]): void {
    for (const machine of machines) {
      const address = this.#known.get(machine)?.address;
      if (address === undefined || this.#probed.has(machine)) continue;
      this.#probed.add(machine);
      void this.#broker.connection
        .request(address, undefined, { timeout: PROBE_MILLISECONDS })
        .catch((error: unknown) => {
          if (error instanceof RequestError && error.isNoResponders()) this.#remove(machine);
        })
        .finally(() => this.#probed.delete(machine));
    }
  }

  close(): void {
    clearInterval(this.#timer);
    this.#say('bye');
    this.#subscription.unsubscribe();
  }

  #greet(): void {
    this.#say('hello');
    this.welcomed = sleep(WELCOME_MILLISECONDS);
  }

  #say(word: Word, reply?: string): void {
    this.#broker.tell(
      this.#subject,
      JSON.stringify({ v: 1, from: this.self, word, address: this.#address }),
      reply,
    );
  }

  #hear({ data, reply }: Msg): void {
    const message = jsonIn(data);
    if (!isRecord(message) || typeof message.from !== 'string' || message.from === this.self)
      return;
    if (message.word === 'bye') return this.#remove(message.from);
    const address = typeof message.address === 'string' ? message.address : undefined;
    this.#known.set(message.from, { missedBeats: 0, address });
    if (message.word === 'hello') this.#say('beat');
    if (message.word === 'roll' && reply)
      setImmediate(() => this.#broker.tell(reply, JSON.stringify({ from: this.self, count: 0 })));
  }

  #beat(): void {
    this.#say('beat');
    for (const [name, machine] of this.#known)
      if (++machine.missedBeats > MOST_MISSED_BEATS) this.#remove(name);
  }

  #remove(machine: string): void {
    this.#known.delete(machine);
    this.#onGone(machine);
  }
}
