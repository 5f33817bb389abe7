import type { StoredMsg } from '@nats-io/jetstream';
import { checkSequence, deadLetter, NO_REASON } from '../../../core/jobs/dead-letter';
import type { Death } from '../../../core/store/jobs';
import type { DeadLetter, Receipt } from '../../../core/messages/jobs';
import { MessageError } from '../../../core/messages/message-error';
import { describeCause } from '../../../core/messages/cause';
import { isRecord, toJson } from '../../../wire/json';
import { unavailable } from '../broker';
import { jsonIn, openEnvelope } from '../envelope';
import { tokenIn } from '../subjects';
import { queuePlace, type Place } from './lanes';
import type { Publisher } from './publisher';
import type { QueuedMessage } from './queued-message';
import type { Streams } from './streams';

const REASON = 'Pigeonhole-Reason';

/** `enqueue` leaves this much of the broker's limit free, so that any message can die with its reason. */
export const HEADER_RESERVE = 4096;
const LONGEST_REASON = HEADER_RESERVE - 256;

/** JSON in printable ASCII, which no text can break out of a header from. */
function headerSafe(value: unknown): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return toJson(value).replace(/[^ -~]/g, escape);
}

/** A death as far as it fits in a header: first its data is left out, and then its texts are cut. */
export function reasonOf({ error: { code, message, data }, thrown, attempts }: Death): Death {
  const error = { code: String(code).slice(0, 100), message: String(message).slice(0, 500) };
  const versions = [
    { attempts, error: { code, message, data }, thrown },
    { attempts, error, thrown },
    { attempts, error, thrown: thrown?.slice(0, 500) },
  ];
  return versions.find(fits) ?? { attempts, error };
}

function fits(death: Death): boolean {
  try {
    return headerSafe({ v: 1, ...death }).length <= LONGEST_REASON;
  } catch {
    return false; // The data is not JSON.
  }
}

export function deathIn(reason: unknown): Death | undefined {
  return isRecord(reason) && isRecord(reason.error) ? (reason as unknown as Death) : undefined;
}

function letterOf(sequence: number, data: Uint8Array, death: Death, time: Date): DeadLetter {
  const opened = openEnvelope(data);
  const message = opened.error ? undefined : { ...opened.message, group: opened.group };
  return deadLetter(sequence, Buffer.from(data).toString(), message, death, time);
}

/** Each move stores the copy first and removes the original after, so a crash between loses nothing. */
export class DeadLetters {
  readonly #publisher: Publisher;
  readonly #streams: Streams;
  readonly #name: string;

  constructor(publisher: Publisher) {
    this.#publisher = publisher;
    this.#streams = publisher.streams;
    this.#name = publisher.streams.name('dead');
  }

  /** Resolves to the letter, unless an earlier try has stored it. */
  async add(job: QueuedMessage, death: Death): Promise<DeadLetter | undefined> {
    const [{ data }, reason] = [job.message, reasonOf(death)];
    const header = [REASON, headerSafe({ v: 1, ...reason })] as const;
    try {
      const { sequence, duplicate } = await this.#copy(
        { kind: 'dead', token: job.token },
        data,
        job.key,
        header,
      );
      return duplicate ? undefined : letterOf(sequence, data, reason, new Date());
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
        const death = deathIn(jsonIn(Buffer.from(stored.header.get(REASON)))) ?? NO_REASON;
        yield letterOf(stored.seq, stored.data, death, stored.time);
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
    first?: (stored: StoredMsg) => Promise<unknown>,
  ): Promise<boolean> {
    checkSequence(verb, sequence);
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
  ): Promise<Receipt> {
    try {
      if (data.length + HEADER_RESERVE <= this.#streams.broker.maxPayload)
        return await this.#publisher.put(place, data, { msgID, header });
    } catch (error) {
      if ((error as MessageError).code !== 'TOO_LARGE') throw error;
    }
    return this.#publisher.put(place, data);
  }
}
