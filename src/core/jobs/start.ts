import { Cancellation } from '../cancellation';
import type { Delivery, LimitMet } from '../dispatch/invocation/delivery';
import type { JobInfo } from '../messages/jobs';
import { discardItems } from '../streams/item-sink';
import type { Claim, OpenedJob } from './store';

/** One start of a job: the delivery that its route is given, and what the route has told of it. */
export class Start implements Delivery {
  readonly meta: Delivery['meta'];
  readonly job: JobInfo;
  readonly signal: Cancellation;
  readonly attempt: number;
  readonly items = discardItems();
  /** The work that goes on after the answer. */
  late: Promise<unknown> | undefined = undefined;
  #limit: LimitMet | undefined;
  #hasOwnWork = false;

  constructor(
    { history: { failed, crashed, lost, cleared }, loss }: Claim,
    { meta, job }: OpenedJob,
  ) {
    this.meta = meta;
    this.job = job;
    this.signal = loss ?? new Cancellation();
    this.attempt = failed + crashed + lost + cleared + 1;
  }

  /** Set if a limit has kept it from its handler throughout. */
  get heldBack(): LimitMet | undefined {
    return this.#hasOwnWork ? undefined : this.#limit;
  }

  onLimit(limit: LimitMet): void {
    this.#limit = limit;
  }

  onOwnWork(): void {
    this.#hasOwnWork = true;
  }

  onOverdue(ended: Promise<unknown>): void {
    this.late = Promise.all([this.late, ended]);
  }

  onLingering(ended: Promise<unknown>): void {
    this.onOverdue(ended);
  }
}
