import { entry } from '../entry';
import { show } from '../messages/id';
import type { PolicyRecord } from '../registry/declaration';
import { withCockatiel, type CockatielRecord } from './cockatiel';
import { withEarlierPolicy } from './earlier-releases';
import type { Call } from './policy';
import { RateWindows, withRateLimit, type RateLimitRecord } from './rate-limit';
import { withRetry, type RetryRecord } from './retry';
import { withSerial, type Locks, type SerialRecord } from './serial';
import { withTimeout, type TimeoutRecord } from './timeout';

type Known = CockatielRecord | RateLimitRecord | RetryRecord | SerialRecord | TimeoutRecord;

/** Gives recorded policies their behaviour, and keeps their state for one front controller. */
export class Policies {
  readonly #locks = new Map<string, Locks>();
  readonly #windows = new WeakMap<RateLimitRecord, RateWindows>();

  /** The first policy is the outermost. `owner` names the controller, whichever version it is. */
  wrap(handler: Call, records: readonly PolicyRecord[], owner: string): Call {
    return records.reduceRight(
      (next, record) => this.#wrapOne(next, record as Known, owner),
      handler,
    );
  }

  #wrapOne(next: Call, record: Known, owner: string): Call {
    const earlier = withEarlierPolicy(next, record, this, owner);
    if (earlier) return earlier;
    switch (record.kind) {
      case 'timeout':
        return withTimeout(next, record);
      case 'retry':
        return withRetry(next, record);
      case 'cockatiel':
        return withCockatiel(next, record.policy);
      case 'serial':
        return withSerial(
          next,
          record,
          entry(this.#locks, owner, () => new Map()),
        );
      case 'rate limit':
        return withRateLimit(
          next,
          record,
          entry(this.#windows, record, () => new RateWindows(record.limit, record.per)),
        );
      default:
        throw new TypeError(
          `Its policy ${show((record as PolicyRecord).name)} needs a later release of pigeonhole than the app has.`,
        );
    }
  }
}
