import type { JetStreamManager, JsMsg, StoredMsg } from '@nats-io/jetstream';
import { headers } from '@nats-io/transport-node';
import { show, type Id } from '../../core/id';
import type { MessageError } from '../../core/message-error';
import { isRecord, toJson } from '../../wire/rpc/json';
import type { Broker } from './broker';
import { jsonIn, openEnvelope } from './envelope';
import { jetStreamError } from './streams';

/** A queued message that will not be tried again unless it is requeued. */
export interface DeadLetter {
  /** What `requeue` takes. */
  sequence: number;
  /** `undefined`, like `payload` and `meta`, if the message is unreadable. */
  id: Id | undefined;
  payload: unknown;
  meta: Readonly<Record<string, string>> | undefined;
  /** The stored bytes, as text. */
  raw: string;
  error: { code: string; message: string; data?: unknown };
  attempts: number;
  /** When it died, in ISO 8601. */
  time: string;
}

const REASON = 'Pigeonhole-Reason';

/** `enqueue` leaves this much of the broker's limit free, so that any message can die with its reason. */
export const HEADER_RESERVE = 4096;
const LONGEST_REASON = HEADER_RESERVE - 256;

/** JSON in printable ASCII, which no text can break out of a header from. */
function headerSafe(value: unknown): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return toJson(value).replace(/[^ -~]/g, escape);
}

function reasonText({ code, message, data }: MessageError, attempts: number): string {
  try {
    const whole = headerSafe({ v: 1, attempts, error: { code, message, data } });
    if (whole.length <= LONGEST_REASON) return whole;
  } catch {
    // The data is not JSON, so the reason goes without it.
  }
  const error = { code: String(code).slice(0, 100), message: String(message).slice(0, 500) };
  return headerSafe({ v: 1, attempts, error });
}

function deadLetterOf(stored: StoredMsg): DeadLetter {
  const opened = openEnvelope(stored.data);
  const { id, payload, meta } = opened.error ? ({} as Partial<DeadLetter>) : opened.message;
  const reason = jsonIn(Buffer.from(stored.header.get(REASON)));
  const unknown = { error: { code: 'INTERNAL', message: 'No reason was stored' }, attempts: 0 };
  const { error, attempts } =
    isRecord(reason) && isRecord(reason.error) ? (reason as typeof unknown) : unknown;
  const time = stored.time.toISOString();
  return { sequence: stored.seq, id, payload, meta, raw: stored.string(), error, attempts, time };
}

/** Each move stores the copy first and removes the original after, so a crash between loses nothing. */
export class DeadLetters {
  readonly #broker: Broker;
  readonly #manager: JetStreamManager;
  readonly #stream: string;

  constructor(broker: Broker, manager: JetStreamManager) {
    this.#broker = broker;
    this.#manager = manager;
    this.#stream = broker.subjects.stream('dead');
  }

  async add(job: JsMsg, error: MessageError, attempts: number): Promise<void> {
    const reason = headers();
    reason.set(REASON, reasonText(error, attempts));
    // Only another producer's message can be too large to take a header.
    const hasRoom = job.data.length + HEADER_RESERVE <= this.#broker.maxPayload;
    const options = hasRoom ? { headers: reason, msgID: `${job.seq}-${job.timestampNanos}` } : {};
    const subject = this.#broker.subjects.moved(job.subject, 'dead');
    await this.#manager.jetstream().publish(subject, job.data, options);
    job.ack();
  }

  /** Ends at the letter that was last when it began, even if requeued ones die again meanwhile. */
  async *list(): AsyncGenerator<DeadLetter, void> {
    const { streams } = this.#manager;
    try {
      const last = (await streams.info(this.#stream)).state.last_seq;
      for (let seq = 1; seq <= last;) {
        const request = { seq, next_by_subj: this.#broker.subjects.all('dead') };
        const stored = await streams.getMessage(this.#stream, request);
        if (!stored || stored.seq > last) return;
        yield deadLetterOf(stored);
        seq = stored.seq + 1;
      }
    } catch (cause) {
      throw jetStreamError('list the dead letters', cause);
    }
  }

  async requeue(sequence: number): Promise<boolean> {
    if (!Number.isSafeInteger(sequence) || sequence < 1) {
      throw new RangeError(`requeue got ${show(sequence)}: give a dead letter's sequence.`);
    }
    const { streams } = this.#manager;
    try {
      const stored = await streams.getMessage(this.#stream, { seq: sequence });
      if (!stored) return false;
      const hasRoom = stored.data.length + HEADER_RESERVE <= this.#broker.maxPayload;
      const options = hasRoom ? { msgID: `dead-${sequence}-${stored.time.getTime()}` } : {};
      const subject = this.#broker.subjects.moved(stored.subject, 'job');
      await this.#manager.jetstream().publish(subject, stored.data, options);
      await streams.deleteMessage(this.#stream, sequence, false);
      return true;
    } catch (cause) {
      throw jetStreamError(`requeue dead letter ${sequence}`, cause);
    }
  }
}
