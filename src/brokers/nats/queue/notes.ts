import { JetStreamApiCodes, JetStreamApiError } from '@nats-io/jetstream';
import { PermissionViolationError } from '@nats-io/transport-node';
import { isRecord } from '../../../wire/json';
import { jsonIn } from '../envelope';
import type { Publisher } from './publisher';
import { hasCode } from './streams';

/** The broker will go on refusing, or it did not answer this time. */
export type Trouble = 'refused' | 'silent';

export interface Note {
  /** Empty if there is no such note. */
  fields: Record<string, unknown>;
  sequence: number | undefined;
}

const FORMAT_VERSION = 1;
const FULL_SHARE = 0.8;
const RECORDS_DROPPED =
  'so each delivery of a message without one counts as an attempt. Raise its max_bytes';
const TEMPORARILY_UNAVAILABLE = 10008;

function isRefusal(error: unknown): boolean {
  if (error instanceof PermissionViolationError) return true;
  if (error instanceof JetStreamApiError)
    return (
      error.code !== TEMPORARILY_UNAVAILABLE && error.code !== JetStreamApiCodes.StreamNotFound
    );
  const { cause } = (error ?? {}) as Error;
  return cause !== undefined && isRefusal(cause);
}

/** What workers write down for each other. The broker keeps the last note of each name. */
export class Notes {
  readonly #publisher: Publisher;
  #fullAt = -Infinity;
  #looking: Promise<void> | undefined;

  constructor(publisher: Publisher) {
    this.#publisher = publisher;
  }

  async read(name: string): Promise<Note | Trouble> {
    const { streams } = this.#publisher;
    try {
      await streams.ensure('attempt');
      const request = { last_by_subj: streams.broker.subjects.under('attempt', name) };
      const stored = await streams.manager.streams.getMessage(streams.name('attempt'), request);
      const fields = stored && jsonIn(stored.data);
      return {
        fields: isRecord(fields) && fields.v === FORMAT_VERSION ? fields : {},
        sequence: stored?.seq,
      };
    } catch (cause) {
      if (hasCode(cause, JetStreamApiCodes.StreamNotFound)) streams.forget();
      return this.#troubleOf(cause);
    }
  }

  /** Resolves to the note's sequence. */
  async write(name: string, fields: object): Promise<number | Trouble> {
    try {
      const data = Buffer.from(JSON.stringify({ v: FORMAT_VERSION, ...fields }));
      return (await this.#publisher.put({ kind: 'attempt', token: name }, data)).sequence;
    } catch (cause) {
      return this.#troubleOf(cause);
    }
  }

  /** Whether the stream has been seen so full, since this time of the broker's, that it drops its oldest notes. */
  async mayHaveDroppedSince(time: number): Promise<boolean> {
    if (time > this.#fullAt) await (this.#looking ??= this.#lookAtFullness());
    return time <= this.#fullAt;
  }

  async #lookAtFullness(): Promise<void> {
    const { streams } = this.#publisher;
    const name = streams.name('attempt');
    const info = await streams.manager.streams.info(name).catch(() => undefined);
    this.#looking = undefined;
    if (
      !info ||
      info.config.max_bytes <= 0 ||
      info.state.bytes < info.config.max_bytes * FULL_SHARE
    )
      return;
    this.#fullAt = Date.parse(info.state.last_ts) + 1;
    streams.broker.complain(
      'keep every record of attempts',
      new Error(`${name} is full, ${RECORDS_DROPPED}`),
    );
  }

  /** One that stays behind does no harm, and the stream drops it in time. */
  remove(sequence: number): void {
    const { streams } = this.#publisher;
    streams.manager.streams
      .deleteMessage(streams.name('attempt'), sequence, false)
      .catch(() => undefined);
  }

  #troubleOf(cause: unknown): Trouble {
    if (!isRefusal(cause)) return 'silent';
    this.#publisher.streams.broker.complain('keep a record of attempts', cause);
    return 'refused';
  }
}
