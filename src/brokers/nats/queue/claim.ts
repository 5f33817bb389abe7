import {
  jobInfo,
  type Claim,
  type Death,
  type Ending,
  type History,
  type OpenedJob,
} from '../../../core/store/jobs';
import { pauseAfter } from '../../../core/jobs/verdict';
import type { Id } from '../../../core/messages/id';
import type { DeadLetter } from '../../../core/messages/jobs';
import type { MessageError } from '../../../core/messages/message-error';
import type { Broker } from '../broker';
import { openEnvelope } from '../envelope';
import type { Attempts, Deliveries } from './attempts';
import type { Bookmarks } from './bookmarks';
import type { DeadLetters } from './dead-letters';
import type { Feed } from './feed';
import type { QueuedMessage } from './queued-message';

/** What the claims of one worker share. */
export interface ClaimHost {
  readonly broker: Broker;
  readonly attempts: Attempts;
  readonly bookmarks: Bookmarks;
  readonly deadLetters: DeadLetters;
  readonly maxDepth: number;
  /** Set while the worker's inbox closes. An open watch would take back what is given back before then. */
  readonly stopping: Promise<void> | undefined;
}

/** The pauses between tries to store a dead letter. */
const BURIAL_PAUSES = { delay: 100, maxDelay: 10_000 };

/** One delivery as a worker's hold on a job. It tells the broker what became of it. */
export class NatsClaim implements Claim {
  readonly id: Id;
  readonly #host: ClaimHost;
  readonly #job: QueuedMessage;
  readonly #feed: Feed | undefined;
  readonly #before: Deliveries;
  readonly #onEnded: () => void;

  constructor(
    host: ClaimHost,
    id: Id,
    job: QueuedMessage,
    feed: Feed | undefined,
    before: Deliveries,
    onEnded: () => void,
  ) {
    this.#host = host;
    this.id = id;
    this.#job = job;
    this.#feed = feed;
    this.#before = before;
    this.#onEnded = onEnded;
  }

  get history(): History {
    return this.#before.history;
  }

  get death(): Death | undefined {
    return this.#before.death;
  }

  get isStale(): boolean {
    return this.#job.isStale;
  }

  get isReturnable(): boolean {
    return !this.#host.attempts.isRefused;
  }

  open(): OpenedJob | MessageError {
    const opened = openEnvelope(this.#job.message.data, this.#host.maxDepth);
    if (opened.error) return opened.error;
    const { message, key, group } = opened;
    return {
      payload: message.payload,
      meta: message.meta,
      job: jobInfo(this.#job.sequence, key, group),
    };
  }

  async presumeCrash(): Promise<boolean> {
    const history = { ...this.history, crashed: this.history.crashed + 1 };
    const trouble = await this.#host.attempts.write(this.#job, { ...this.#before, history });
    return !trouble && !this.isStale;
  }

  async end(ending: Ending): Promise<DeadLetter | undefined> {
    try {
      if (ending.kind === 'dead') return await this.#bury(ending.history, ending.death);
      if (ending.kind === 'done') await this.#finish();
      else if (ending.kind === 'returned') await this.#giveBack(ending.pause, ending.rest);
      else {
        await this.#host.attempts.write(this.#job, { ...this.#before, history: ending.history });
        this.#job.nak(ending.pause);
      }
      return undefined;
    } finally {
      this.#onEnded();
    }
  }

  async #giveBack(pause: number, rest: number): Promise<void> {
    const [job, feed, before] = [this.#job, this.#feed, this.#before];
    // By the time that the broker is back, another worker may have run it.
    if (job.isStale) return job.letGo();
    if (rest > 0) feed?.rest(rest);
    await Promise.all([
      this.#host.stopping,
      this.#host.attempts.write(job, { ...before, returned: before.returned + 1 }),
    ]);
    job.nak(pause);
    if (feed && pause === 0) feed.backlog++;
  }

  async #bury(history: History, death: Death): Promise<DeadLetter | undefined> {
    const [{ broker, attempts, deadLetters }, job] = [this.#host, this.#job];
    try {
      const letter = await deadLetters.add(job, death);
      await this.#finish();
      return letter;
    } catch (cause) {
      broker.complain('store a dead letter', cause);
      await attempts.write(job, { history, death, returned: this.#before.returned + 1 });
      return void job.nak(pauseAfter(job.deliveries, BURIAL_PAUSES));
    }
  }

  async #finish(): Promise<void> {
    if (this.#feed?.kind === 'group') await this.#host.bookmarks.moveTo(this.#job);
    this.#job.ack();
    this.#host.attempts.forget(this.#job);
  }
}
