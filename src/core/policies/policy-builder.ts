import { entry } from '../entry';
import { show } from '../messages/id';
import type { PolicyRecord } from '../registry/declaration';
import { withCockatiel, type CockatielRecord } from './cockatiel';
import { isOfEarlierRelease, withEarlierPolicy } from './earlier-releases';
import type { Call } from './policy';
import { RateWindows, withRateLimit, type RateLimitRecord } from './rate-limit';
import { withRetry, type RetryRecord } from './retry';
import { HeldKeys, withSerial, type SerialRecord } from './serial';
import { withTimeout, type TimeoutRecord } from './timeout';

type Known = CockatielRecord | RateLimitRecord | RetryRecord | SerialRecord | TimeoutRecord;

/** Gives recorded policies their behaviour, and keeps their state for one front controller. */
export class PolicyBuilder {
  readonly #keys = new HeldKeys();
  readonly #windows = new WeakMap<RateLimitRecord, RateWindows>();

  /** The first policy is the outermost. `owner` names the controller, whichever version it is. */
  wrap(handler: Call, records: readonly PolicyRecord[], owner: string): Call {
    const [record, ...below] = records as Known[];
    if (!record) return handler;
    const inner = (call: Call): Call => this.wrap(call, below, owner);
    if (isOfEarlierRelease(record)) return withEarlierPolicy(inner(handler), record, this, owner);
    switch (record.kind) {
      case 'timeout':
        return withTimeout(inner(handler), record);
      case 'retry':
        return withRetry(inner(handler), record);
      case 'cockatiel':
        return withCockatiel(inner(handler), record.policy);
      case 'rate limit':
        return withRateLimit(
          inner(handler),
          record,
          entry(this.#windows, record, () => new RateWindows(record.limit, record.per)),
        );
      case 'serial':
        return withSerial(handler, below.length > 0 ? inner : undefined, record, (key) =>
          this.#keys.lockOf(owner, key),
        );
      default:
        throw new TypeError(
          `Its policy ${show((record as PolicyRecord).name)} needs a later release of pigeonhole than the app has.`,
        );
    }
  }
}
