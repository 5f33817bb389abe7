import type { StoredMsg } from '@nats-io/jetstream';
import { show, type Id } from '../../../core/messages/id';
import { MessageError } from '../../../core/messages/message-error';
import { describeCause } from '../../../core/registry/startup-error';
import { isRecord, toJson } from '../../../wire/json';
import { unavailable } from '../broker';
import { jsonIn, openEnvelope } from '../envelope';
import { tokenIn } from '../subjects';
import type { Job } from './job';
import { queuePlace, type Place } from './lanes';
import type { Store } from './store';
import type { Streams } from './streams';

/** A queued message that will not be tried again unless it is requeued. */
export interface DeadLetter {
  /** What `requeue` and `removeDeadLetter` take. */
  sequence: number;
  /** `undefined`, like `payload` and `meta`, if the message is unreadable. */
  id: Id | undefined;
  payload: unknown;
  meta: Readonly<Record<string, string>> | undefined;
  /** The group that it had, and joins again if it is requeued. */
  group?: string;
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
  const group = opened.error || opened.group === undefined ? {} : { group: opened.group };
  return {
    sequence: stored.seq,
    id,
    payload,
    meta,
    ...group,
    raw: stored.string(),
    error,
    attempts,
    time,
  };
}

/** Each move stores the copy first and removes the original after, so a crash between loses nothing. */
export class DeadLetters {
  readonly #store: Store;
  readonly #streams: Streams;
  readonly #name: string;

  constructor(store: Store) {
    this.#store = store;
    this.#streams = store.streams;
    this.#name = store.streams.name('dead');
  }

  async add(job: Job, error: MessageError, attempts: number): Promise<void> {
    const header = [REASON, reasonText(error, attempts)] as const;
    try {
      await this.#copy({ kind: 'dead', token: job.token }, job.message.data, job.key, header);
    } catch (cause) {
      const problem = `A dead letter stays in the queue. ${describeCause(cause)}`;
      throw new MessageError((cause as MessageError).code, problem, undefined, { cause });
    }
  }

  /** Ends at the letter that was last when it began, even if requeued ones die again meanwhile. */
  async *list(): AsyncGenerator<DeadLetter, void> {
    const { streams } = this.#streams.manager;
    try {
      await this.#streams.ensure('dead');
      const last = (await streams.info(this.#name)).state.last_seq;
      for (let seq = 1; seq <= last;) {
        const request = { seq, next_by_subj: this.#streams.broker.subjects.all('dead') };
        const stored = await streams.getMessage(this.#name, request);
        if (!stored || stored.seq > last) return;
        yield deadLetterOf(stored);
        seq = stored.seq + 1;
      }
    } catch (cause) {
      throw unavailable('list the dead letters', cause);
    }
  }

  requeue(sequence: number): Promise<boolean> {
    return this.#takeOut('requeue', sequence, ({ subject, data, time }) => {
      const opened = openEnvelope(data);
      const place = queuePlace(tokenIn(subject), opened.error ? undefined : opened.group);
      return this.#copy(place, data, `dead-${sequence}-${time.getTime()}`);
    });
  }

  remove(sequence: number): Promise<boolean> {
    return this.#takeOut('remove', sequence);
  }

  async #takeOut(
    verb: string,
    sequence: number,
    first?: (stored: StoredMsg) => Promise<void>,
  ): Promise<boolean> {
    if (!Number.isSafeInteger(sequence) || sequence < 1)
      throw new RangeError(`${verb} got ${show(sequence)}: give a dead letter's sequence.`);
    const { streams } = this.#streams.manager;
    try {
      const stored = await streams.getMessage(this.#name, { seq: sequence });
      if (!stored) return false;
      await first?.(stored);
      await streams.deleteMessage(this.#name, sequence, false);
      return true;
    } catch (cause) {
      throw unavailable(`${verb} dead letter ${sequence}`, cause);
    }
  }

  /** A message that would not fit with its headers goes without them. */
  async #copy(
    place: Place,
    data: Uint8Array,
    msgID: string,
    header?: readonly [string, string],
  ): Promise<void> {
    try {
      if (data.length + HEADER_RESERVE <= this.#streams.broker.maxPayload)
        return void (await this.#store.put(place, data, { msgID, header }));
    } catch (error) {
      if ((error as MessageError).code !== 'TOO_LARGE') throw error;
    }
    await this.#store.put(place, data);
  }
}
