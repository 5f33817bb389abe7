import { JetStreamApiCodes } from '@nats-io/jetstream';
import type { Ending } from '../../../core/store/jobs';
import { show } from '../../../core/messages/id';
import { throttled } from '../../../core/report';
import { openEnvelope } from '../envelope';
import { textOf } from '../subjects';
import type { Deliveries } from './attempts';
import { callRoll } from './census';
import type { QueuedMessage } from './queued-message';
import { hasCode, type Streams } from './streams';

/** How long a message may hold up its lane, if no worker has ever had a handler for it. */
const UNKNOWN_ID_MILLISECONDS = 5 * 60_000;

/** After so many workers' turns at a message, it is worth asking whether any has its id. */
const TURNS_BEFORE_ROLL_CALL = 8;
const ROLL_CALL_PAUSE = 10_000;

/** Judges the messages whose ids this worker has no handler for. A lane brings those of every id. */
export class Strays {
  readonly #streams: Streams;
  readonly #warn: ReturnType<typeof throttled>;
  #nextRollCall = 0;

  constructor(streams: Streams) {
    this.#streams = streams;
    this.#warn = throttled(streams.broker.report);
  }

  async endingOf(
    job: QueuedMessage,
    isGrouped: boolean,
    { history, returned }: Deliveries,
  ): Promise<Ending> {
    const id = show(textOf(job.token));
    if (isGrouped && (await this.#isUnheardOf(job))) {
      const message = `No worker has had a handler for the id ${id}`;
      if (Date.now() - job.storedAt > UNKNOWN_ID_MILLISECONDS)
        return {
          kind: 'dead',
          history,
          death: { error: { code: 'UNKNOWN_MESSAGE', message }, attempts: 0 },
        };
      this.#warn('unknown id', () => `${message}, and its message holds up a group.`);
    } else if (isGrouped && returned >= TURNS_BEFORE_ROLL_CALL) void this.#warnIfRetired(job);
    return { kind: 'returned', history, pause: 0, rest: Math.min(2000, 10 * 2 ** returned) };
  }

  async #warnIfRetired({ token }: QueuedMessage): Promise<void> {
    if (performance.now() < this.#nextRollCall || !this.#streams.broker.isSendable) return;
    this.#nextRollCall = performance.now() + ROLL_CALL_PAUSE;
    if ((await callRoll(this.#streams)).some(([handled]) => handled === token)) return;
    const problem = `No running worker has a handler for the id ${show(textOf(token))}, and its message holds up the groups of its lane`;
    this.#warn(
      'retired id',
      () => `${problem}. Start one, or remove the id's consumer so that the message dies.`,
    );
  }

  /** Each worker leaves a consumer for each of its ids. */
  async #isUnheardOf(job: QueuedMessage): Promise<boolean> {
    const streams = this.#streams;
    const opened = openEnvelope(job.message.data);
    if (opened.error) return true;
    const consumer = streams.broker.subjects.consumer(opened.message.id);
    return streams.manager.consumers.info(streams.name('job'), consumer).then(
      () => false,
      (error: unknown) => hasCode(error, JetStreamApiCodes.ConsumerNotFound),
    );
  }
}
