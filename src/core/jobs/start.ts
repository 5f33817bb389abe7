import { Cancellation } from '../cancellation';
import type { Delivery, LimitMet } from '../dispatch/invocation/delivery';
import type { JobInfo } from '../messages/jobs';
import { expectedError, type MessageError } from '../messages/message-error';
import { discardItems } from '../streams/item-sink';
import type { Claim, OpenedJob } from '../store/jobs';
import type { SharePlace } from './places';

/** One start of a job: the delivery that its route is given, and what the route has told of it. */
export class Start implements Delivery {
  readonly meta: Delivery['meta'];
  readonly job: JobInfo;
  readonly claim: Claim;
  readonly signal: Cancellation;
  readonly attempt: number;
  readonly items = discardItems();
  /** The work that goes on after the answer. */
  late: Promise<unknown> | undefined = undefined;
  readonly #sharePlace: SharePlace | undefined;
  #limit: LimitMet | undefined;
  #hasOwnWork = false;

  constructor(claim: Claim, { meta, job }: OpenedJob, sharePlace?: SharePlace) {
    const { failed, crashed, lost, cleared } = claim.history;
    this.meta = meta;
    this.job = job;
    this.claim = claim;
    this.signal = claim.loss ?? new Cancellation();
    this.attempt = failed + crashed + lost + cleared + 1;
    this.#sharePlace = sharePlace;
  }

  /** Set if a limit has kept it from its handler throughout, or the store has undone its work. */
  get heldBack(): LimitMet | undefined {
    return this.#hasOwnWork ? undefined : this.#limit;
  }

  async awaitPlace(key: string): Promise<MessageError | undefined> {
    const share = this.signal.aborted ? undefined : this.#sharePlace?.(key);
    if (share === undefined) return undefined;
    this.#limit = typeof share === 'number' ? { retryAfter: share } : {};
    if (typeof share === 'number')
      return expectedError('OVERLOADED', 'This worker has enough jobs waiting for this key');
    await this.signal.bound(share);
    return undefined;
  }

  /** Ends it if it is still waiting, so that it goes back to the store as it came. */
  giveBack(): void {
    if (!this.heldBack) return;
    this.#limit = { retryAfter: 0 };
    this.signal.abort();
  }

  onLimit(limit: LimitMet | undefined): void {
    this.#limit = limit;
  }

  onOwnWork(): void {
    this.#hasOwnWork = true;
  }

  onUndone(): void {
    this.#hasOwnWork = false;
    this.#limit ??= {};
  }

  onOverdue(ended: Promise<unknown>): void {
    this.late = Promise.all([this.late, ended]);
  }

  onLingering(ended: Promise<unknown>): void {
    this.onOverdue(ended);
  }
}
