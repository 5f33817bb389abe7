import type { Msg } from '@nats-io/transport-node';
import { failure, type MessageResponse } from '../../../core/messages/response';
import type { StreamReader } from '../../../core/streams/stream-reader';
import { isRecord } from '../../../wire/json';
import { checkedEnd, STREAM_WINDOW } from '../../../wire/streams';
import type { Broker } from '../broker';
import { jsonIn, responseIn, STREAM_VERSION } from '../envelope';
import { Pulse } from './pulse';

/** The reading end of one stream. */
export class ClientStream {
  /** Resolves once no more can arrive. */
  readonly ended: Promise<void>;
  readonly #broker: Broker;
  readonly #reader: StreamReader;
  readonly #subject: string;
  readonly #pulse: Pulse;
  #markEnded!: () => void;
  /** Where credit goes, once a worker has spoken. */
  #worker: string | undefined;
  #received = 0;
  #taken = 0;
  #isOver = false;

  constructor(broker: Broker, reader: StreamReader, subject: string, heartbeat: number) {
    this.#broker = broker;
    this.#reader = reader;
    this.#subject = subject;
    this.ended = new Promise((resolve) => (this.#markEnded = resolve));
    const silence = (): void =>
      this.abandon(failure('UNAVAILABLE', "The stream's worker went silent"));
    this.#pulse = new Pulse(heartbeat, () => this.grant(0), silence);
  }

  grant(items: number): void {
    this.#taken += items;
    if (this.#worker) this.#broker.tell(this.#worker, `{"taken":${this.#taken}}`, this.#subject);
  }

  receive(message: Msg): void {
    if (this.#isOver) return;
    const frame = jsonIn(message.data);
    if (!isRecord(frame) || 'ok' in frame) return this.end(this.#lastWord(responseIn(message)));
    this.#pulse.heard();
    this.#worker ||= message.reply;
    // NATS drops what it cannot deliver, and says nothing.
    if ((frame.index ?? frame.sent) !== this.#received)
      return this.abandon(
        failure('UNAVAILABLE', `The stream lost an item after ${this.#received}`),
      );
    if (frame.index === undefined) return;
    // A plain handler's result may come without credit.
    if (this.#received++ - this.#taken > STREAM_WINDOW.items)
      return this.abandon(failure('OVERLOADED', 'The worker sent more items than were asked for'));
    this.#reader.push(frame.item, message.data.length);
  }

  /** Ends it, and tells the worker to stop. */
  abandon(response: MessageResponse): void {
    if (!this.#isOver) this.#broker.tell(this.#broker.subjects.cancel, this.#subject);
    this.end(response);
  }

  end(response: MessageResponse): void {
    this.#isOver = true;
    this.#pulse.stop();
    this.#reader.end(response);
    this.#markEnded();
  }

  #lastWord(response: MessageResponse): MessageResponse {
    const isTooOld =
      !response.ok &&
      this.#received === 0 &&
      response.error.message.includes(`format version is "${STREAM_VERSION}"`);
    if (isTooOld) return failure('UNAVAILABLE', 'The worker does not serve streams: upgrade it');
    return checkedEnd(response, this.#received);
  }
}
