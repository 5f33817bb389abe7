import type { JsMsg } from '@nats-io/jetstream';
import { Cancellation } from '../../core/cancellation';
import type { Id } from '../../core/id';
import { expectedError, type BuiltInCode, type MessageError } from '../../core/message-error';
import type { Backend } from '../../core/backend';
import type { DeadLetters } from './dead-letters';
import { openEnvelope } from './envelope';
import { jetStreamError } from './streams';

export interface JobLimits {
  /** Queued messages that this worker runs at once. Default: 16. */
  concurrency: number;
  /** Deliveries of one message before it is dead. Default: 5. */
  maxAttempts: number;
  /** Milliseconds after which a silent worker's message goes to another. Default: 30,000. */
  ackWait: number;
  /** The pause before the second attempt. It doubles from there, with jitter. Default: 1,000. */
  delay: number;
  /** The longest pause. Default: 60,000. */
  maxDelay: number;
}

export const DEFAULT_JOB_LIMITS: JobLimits = {
  concurrency: 16,
  maxAttempts: 5,
  ackWait: 30_000,
  delay: 1000,
  maxDelay: 60_000,
};

/** What another try, or another worker, may get past. Any other code is the handler's last word. */
const TRANSIENT = new Set<string>([
  'INTERNAL',
  'TIMEOUT',
  'CANCELLED',
  'OVERLOADED',
  'UNAVAILABLE',
  'UNKNOWN_MESSAGE',
] satisfies BuiltInCode[]);

/** Runs queued messages and tells the broker what became of each. */
export class JobRunner {
  readonly #backend: Backend;
  readonly #deadLetters: DeadLetters;
  readonly #limits: JobLimits & { maxDepth: number };
  readonly #giveUp = new Cancellation();

  constructor(
    backend: Backend,
    deadLetters: DeadLetters,
    limits: JobLimits & { maxDepth: number },
  ) {
    this.#backend = backend;
    this.#deadLetters = deadLetters;
    this.#limits = limits;
  }

  /** Aborts the running handlers. Their messages are delivered again. */
  cancelAll(): void {
    this.#giveUp.abort();
  }

  /** Never rejects. `ackWait` is the consumer's own, which an operator may have changed. */
  async run(job: JsMsg, id: Id, ackWait: number): Promise<void> {
    const extension = setInterval(() => tell(() => job.working()), ackWait / 3);
    const { deliveryCount } = job.info;
    const { maxAttempts } = this.#limits;
    try {
      const error = await this.#attempt(job, id, deliveryCount);
      if (!error) return tell(() => job.ack());
      if (TRANSIENT.has(error.code) && deliveryCount < maxAttempts) return this.#retryLater(job);
      await this.#deadLetters.add(job, error, Math.min(deliveryCount, maxAttempts));
    } catch (cause) {
      this.#backend.report(jetStreamError('store a dead letter, so it stays in the queue', cause));
      this.#retryLater(job);
    } finally {
      clearInterval(extension);
    }
  }

  async #attempt(job: JsMsg, id: Id, attempt: number): Promise<MessageError | undefined> {
    const { maxAttempts, maxDepth } = this.#limits;
    const opened = openEnvelope(job.data, maxDepth);
    if (opened.error) return opened.error;
    if (attempt > maxAttempts) {
      const message = `The last of ${maxAttempts} attempts never ended: it may have crashed its worker`;
      return expectedError('INTERNAL', message);
    }
    const { payload, meta } = opened.message;
    const delivery = { meta, attempt, signal: this.#giveUp };
    const response = await this.#backend.dispatch(id, payload, delivery, true);
    return response.ok ? undefined : response.error;
  }

  /** Worked out from the attempt alone, since the one before may have run on another worker. */
  #retryLater(job: JsMsg): void {
    const { delay, maxDelay } = this.#limits;
    const full = Math.min(maxDelay, delay * 2 ** (job.info.deliveryCount - 1));
    tell(() => job.nak(Math.ceil(full * (1 - Math.random() / 4))));
  }
}

/** If the connection has closed, the broker hears nothing and delivers again, which is safe. */
function tell(acknowledge: () => void): void {
  try {
    acknowledge();
  } catch {
    // See above.
  }
}
