import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Msg, Subscription } from '@nats-io/transport-node';
import { isRecord } from '../../../wire/json';
import type { Broker } from '../broker';
import { jsonIn } from '../envelope';

const BEAT_MILLISECONDS = 1000;
/** Counted in our own beats, so that a pause of this process does not make the others look dead. */
const MOST_MISSED_BEATS = 4;
/** How long the others get to answer a machine that has just come. */
const WELCOME_MILLISECONDS = 200;

type Word = 'hello' | 'beat' | 'bye' | 'roll';

/** The other machines that share rooms. It knows which are alive, and nothing of their rooms. */
export class Machines {
  readonly self = randomUUID();
  /** Resolves once those that were there first are known. */
  welcomed: Promise<void> = Promise.resolve();
  readonly #broker: Broker;
  readonly #subject: string;
  readonly #missedBeats = new Map<string, number>();
  readonly #onGone: (machine: string) => void;
  readonly #subscription: Subscription;
  readonly #timer: NodeJS.Timeout;

  constructor(broker: Broker, onGone: (machine: string) => void) {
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
    return [...this.#missedBeats.keys()];
  }

  /** Each machine answers this after all that we sent it before, with a count of nothing. */
  callRoll(reply: string): void {
    this.#say('roll', reply);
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
    this.#broker.tell(this.#subject, JSON.stringify({ v: 1, from: this.self, word }), reply);
  }

  #hear({ data, reply }: Msg): void {
    const message = jsonIn(data);
    if (!isRecord(message) || typeof message.from !== 'string' || message.from === this.self)
      return;
    if (message.word === 'bye') return this.#remove(message.from);
    this.#missedBeats.set(message.from, 0);
    if (message.word === 'hello') this.#say('beat');
    if (message.word === 'roll' && reply)
      setImmediate(() => this.#broker.tell(reply, JSON.stringify({ from: this.self, count: 0 })));
  }

  #beat(): void {
    this.#say('beat');
    for (const [machine, missed] of this.#missedBeats) {
      if (missed < MOST_MISSED_BEATS) this.#missedBeats.set(machine, missed + 1);
      else this.#remove(machine);
    }
  }

  #remove(machine: string): void {
    this.#missedBeats.delete(machine);
    this.#onGone(machine);
  }
}
