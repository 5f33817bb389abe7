import { setTimeout as sleep } from 'node:timers/promises';
import type { JetStreamClient, PubAck } from '@nats-io/jetstream';
import { headers, RequestError } from '@nats-io/transport-node';
import type { Receipt } from '../../../core/messages/jobs';
import { MessageError } from '../../../core/messages/message-error';
import { unavailable } from '../broker';
import { laneName, type Place } from './lanes';
import { hasCode, type Streams } from './streams';

interface PutOptions {
  /** The broker stores one message for each of these, within its window. */
  msgID?: string | undefined;
  header?: readonly [name: string, value: string] | undefined;
  timeout?: number;
}

const OVER_MAX_MSG_SIZE = 10054;
/** A cluster's word while the first message with the same key is on its way. */
const DUPLICATE_IN_PROCESS = 10158;
const TRIES = 6;
const PAUSE_MILLISECONDS = 100;

function isUnheard(error: unknown): boolean {
  const { cause } = error as Error;
  return cause instanceof RequestError && cause.isNoResponders();
}

/** Puts messages into the streams, and tells the workers of a lane that they may not know. */
export class Publisher {
  readonly streams: Streams;
  /** Tells this process's own worker, which a connection with `noEcho` would not. */
  onLane: ((name: string) => void) | undefined;
  readonly #jetStream: JetStreamClient;
  readonly #announced = new Set<string>();

  constructor(streams: Streams) {
    this.streams = streams;
    this.#jetStream = streams.manager.jetstream();
    streams.broker.onChange(() => this.#announced.clear());
  }

  /** Resolves once the message is surely stored, and rejects with a `MessageError` otherwise. */
  async put(place: Place, data: Uint8Array, options: PutOptions = {}): Promise<Receipt> {
    const { kind, lane, token } = place;
    const { subjects } = this.streams.broker;
    const subject =
      lane === undefined ? subjects.under(kind, token) : subjects.under(kind, lane, token);
    const action = `store the message in ${this.streams.name(kind)}`;
    for (let tries = 1; ; tries++) {
      await this.streams.ensure(kind);
      try {
        const { seq, duplicate } = await this.#publish(subject, data, options);
        if (seq > 0) {
          if (lane !== undefined) this.#announce(laneName(kind, lane));
          return { sequence: seq, duplicate };
        }
        // A cluster says this while the first copy is on its way, and that one may yet be refused.
        if (tries === TRIES) throw new Error('the broker calls it a duplicate, but of no message');
      } catch (cause) {
        if (hasCode(cause, OVER_MAX_MSG_SIZE)) throw this.#tooLarge(place, cause);
        const isPassing = isUnheard(cause) || hasCode(cause, DUPLICATE_IN_PROCESS);
        if (!isPassing || tries === TRIES) throw unavailable(action, cause);
        if (isUnheard(cause)) this.streams.forget();
      }
      await sleep(PAUSE_MILLISECONDS * (tries - 1));
    }
  }

  #publish(subject: string, data: Uint8Array, options: PutOptions): Promise<PubAck> {
    const { msgID, header, timeout } = options;
    const fields = headers();
    if (header) fields.set(...header);
    return this.#jetStream.publish(subject, data, { msgID, headers: fields, timeout });
  }

  #tooLarge({ kind }: Place, cause: unknown): MessageError {
    const problem = `The message is larger than the max_msg_size of the stream ${this.streams.name(kind)}`;
    return new MessageError('TOO_LARGE', problem, undefined, { cause });
  }

  /** A worker that starts later finds the lane by its messages, or by its consumer. */
  #announce(name: string): void {
    if (this.#announced.has(name)) return;
    const { broker } = this.streams;
    this.#announced.add(name);
    broker.tell(broker.subjects.under('control', 'queue'), name);
    this.onLane?.(name);
  }
}
