import { Cancellation } from '../../../core/cancellation';
import {
  jobInfo,
  type Claim,
  type Ending,
  type History,
  type JobRoute,
  type OpenedJob,
} from '../../../core/store/jobs';
import { show, type Id } from '../../../core/messages/id';
import type { DeadLetter } from '../../../core/messages/jobs';
import { isMessageError, type MessageError } from '../../../core/messages/message-error';
import { describeCause } from '../../../core/messages/cause';
import type { throttled } from '../../../core/report';
import { faultText, letterIn, openBody, resultText, tokenOf, type Body } from '../job-row';
import type { Named } from '../statements/add';
import type { ClaimedRow } from '../statements/claim';
import type { Hold, Settlement } from '../statements/settle';

/** What a claim needs of the worker's other holdings. */
export interface Ledger {
  readonly lease: number;
  readonly warn: ReturnType<typeof throttled>;
  /** Resolves to the job's `wake`, or to `undefined` if the job was no longer held. */
  settle(claim: SqlClaim, settlement: Settlement): Promise<number | undefined>;
  /** Its job has ended or gone by another transaction than the worker's. */
  drop(claim: SqlClaim): void;
  onEnding(claim: SqlClaim, ending: Ending): void;
  /** A job that a limit has turned away is due again after `pause`. */
  onHeldBack(pause: number): void;
}

/** A worker's hold on one row. */
export class SqlClaim implements Claim {
  readonly id: Id;
  readonly token: string;
  readonly hold: Hold;
  readonly history: History;
  readonly priority: number;
  readonly loss = new Cancellation();
  readonly isReturnable = true;
  /** By `performance.now()`: when the claim or its last renewal was sent, which is no later than its lease began. */
  #leasedAt: number;
  readonly arrivedAt = performance.now();
  readonly #body: string;
  readonly #ledger: Ledger;
  #opened: Body | MessageError | undefined;

  constructor(
    ledger: Ledger,
    order: { id: string; route: JobRoute },
    row: ClaimedRow,
    holder: number,
    takenAt: number,
  ) {
    const { sequence, failed, crashed, lost, cleared } = row;
    this.#ledger = ledger;
    this.#body = row.body;
    this.id = order.route.id;
    this.token = order.id;
    this.hold = { job: sequence, holder };
    this.history = { failed, crashed, lost, cleared };
    this.priority = row.priority;
    this.#leasedAt = takenAt;
  }

  get isStale(): boolean {
    return this.loss.aborted || performance.now() > this.#leasedAt + this.#ledger.lease;
  }

  /** Whether its end may give another job its turn. One that was never opened is taken to. */
  get mayBeGrouped(): boolean {
    return !this.#opened || isMessageError(this.#opened) || this.#opened.group !== undefined;
  }

  /** What a cancellation would name it by, once it has been opened. */
  get named(): Named | undefined {
    const key = isMessageError(this.#opened) ? undefined : this.#opened?.key;
    return key === undefined ? undefined : { id: this.token, name: tokenOf(key) };
  }

  onRenewed(sentAt: number): void {
    this.#leasedAt = sentAt;
  }

  open(): OpenedJob | MessageError {
    const body = (this.#opened = openBody(this.#body));
    if (isMessageError(body)) return body;
    return {
      payload: body.payload,
      meta: body.meta,
      job: jobInfo(this.hold.job, body.key, body.group),
    };
  }

  async presumeCrash(): Promise<boolean> {
    const history = { ...this.history, crashed: this.history.crashed + 1 };
    return (await this.#settle('running', history, this.#ledger.lease)) !== undefined;
  }

  async end(ending: Ending): Promise<DeadLetter | undefined> {
    const { history } = ending;
    this.#ledger.onEnding(this, ending);
    if (ending.kind === 'done')
      await this.#settle('done', history, 0, this.#resultOf(ending.value));
    else if (ending.kind === 'failed')
      await this.#settle('later', history, ending.pause, faultText(ending.fault));
    else if (ending.kind === 'returned') {
      const wake = await this.#settle(ending.pause > 0 ? 'later' : 'ready', history, ending.pause);
      if (ending.pause > 0 && wake !== undefined) this.#ledger.onHeldBack(ending.pause);
    } else {
      const outcome = faultText(ending.death);
      const wake = await this.#settle('dead', history, 0, outcome);
      if (wake !== undefined)
        return letterIn({ sequence: this.hold.job, body: this.#body, outcome, wake });
    }
    return undefined;
  }

  /** For a keyed message, which ends its job in its own commit. */
  asDone(value: unknown): Settlement {
    return {
      ...this.hold,
      next: 'done',
      pause: 0,
      result: this.#resultOf(value),
      history: this.history,
    };
  }

  /** That commit has landed. Whatever `end` is then told, the job is done. */
  onDone(): void {
    this.#ledger.drop(this);
  }

  /** It was replaced or cancelled, or another worker has it. */
  onLost(): void {
    this.loss.abort();
    this.#ledger.drop(this);
  }

  #settle(
    next: Settlement['next'],
    history: History,
    pause: number,
    result?: string,
  ): Promise<number | undefined> {
    const { job, holder } = this.hold;
    return this.#ledger.settle(this, { job, holder, next, pause, result, history });
  }

  /** The work is done, and must not be done again for the sake of its result. */
  #resultOf(value: unknown): string | undefined {
    try {
      return resultText(value);
    } catch (error) {
      const problem = `A job of the id ${show(this.id)} is done, but its result is not kept: ${describeCause(error)}.`;
      return void this.#ledger.warn('result', () => problem);
    }
  }
}
