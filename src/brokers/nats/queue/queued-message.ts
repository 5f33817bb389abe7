import { nanos, type Msg } from '@nats-io/transport-node';
import type { Broker } from '../broker';
import { tokenIn } from '../subjects';

const ACK = Buffer.from('+ACK');

/** One delivery of a stored message. The broker says all about it in the subject of the reply. */
export class QueuedMessage {
  readonly message: Msg;
  readonly consumer: string;
  /** How often the broker has delivered it, this time included. */
  readonly deliveries: number;
  /** Messages behind it that the consumer has not delivered yet. */
  readonly backlog: number;
  readonly sequence: number;
  /** Tells it from every other message, even in a stream that was made anew. */
  readonly key: string;
  /** In milliseconds by the broker's clock, rounded up. */
  readonly storedAt: number;
  readonly #broker: Broker;
  readonly #reply: string;
  readonly #epoch: number;
  #lease: NodeJS.Timeout | undefined;
  #ackWait = Infinity;
  /** By `performance.now()`. */
  #leaseEndsAt = Infinity;
  #onLetGo: (() => void) | undefined;

  constructor(broker: Broker, message: Msg) {
    this.#broker = broker;
    this.message = message;
    this.#reply = message.reply ?? '';
    const tokens = this.#reply.split('.');
    // The longer form has a domain and an account ahead of the stream.
    const [consumer = '', deliveries, sequence, , time, backlog] = tokens.slice(
      tokens.length === 9 ? 3 : 5,
    );
    this.consumer = consumer;
    this.deliveries = Number(deliveries);
    this.backlog = Number(backlog);
    this.sequence = Number(sequence);
    this.#epoch = broker.epoch;
    this.key = `${sequence}-${time}`;
    this.storedAt = Math.ceil(Number(time) / 1e6);
  }

  get token(): string {
    return tokenIn(this.message.subject);
  }

  /** The connection has dropped since it came, or this process has stood still past its lease, so another worker may have it by now. */
  get isStale(): boolean {
    return this.#epoch !== this.#broker.epoch || performance.now() > this.#leaseEndsAt;
  }

  /**
   * Keeps the broker from giving it to another worker, until it is answered or let go.
   * `unreadSince` is given if it may have come a while ago.
   */
  keep(ackWait: number, unreadSince: number | undefined, onLetGo: () => void): void {
    this.#ackWait = ackWait;
    this.#leaseEndsAt = (unreadSince ?? performance.now()) + ackWait;
    this.#lease = setInterval(() => this.renew(), ackWait / 3);
    this.#onLetGo = onLetGo;
    if (unreadSince !== undefined && !this.isStale) this.renew();
  }

  renew(): void {
    // The broker takes this word from anyone, so it does not win back a lease that has ended.
    if (!this.isStale) this.#leaseEndsAt = performance.now() + this.#ackWait;
    this.#broker.tell(this.#reply, '+WPI');
  }

  /** Says nothing, so the broker delivers it again after `ackWait`. */
  letGo(): void {
    clearInterval(this.#lease);
    this.#onLetGo?.();
  }

  /** During an outage this waits for the broker: a late word still saves a repeat. */
  ack(): void {
    this.letGo();
    const broker = this.#broker;
    if (broker.status !== 'reconnecting') return broker.tell(this.#reply, ACK);
    const stop = broker.onChange(() => {
      stop();
      this.ack();
    });
  }

  /** Asks for another delivery, to any worker, after `delay`. */
  nak(delay = 0): void {
    this.letGo();
    if (this.isStale) return;
    this.#broker.tell(
      this.#reply,
      delay > 0 ? `-NAK {"delay":${nanos(Math.ceil(delay))}}` : '-NAK',
    );
  }
}
