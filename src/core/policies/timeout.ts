import { timeout, TimeoutStrategy } from 'cockatiel';
import { LONGEST_DELAY } from '../deadline';
import type { ClassOrMethodDecorator } from '../decorate';
import { show } from '../id';
import { policyDecorator } from './policy';

/**
 * Answers `TIMEOUT` and aborts `context.signal` when a handler takes longer than this.
 *
 * Example: `@Timeout(2_000)`
 */
export function Timeout(milliseconds: number): ClassOrMethodDecorator {
  return policyDecorator('Timeout', () => {
    if (typeof milliseconds !== 'number' || !(milliseconds > 0 && milliseconds <= LONGEST_DELAY)) {
      throw new RangeError(`Give 1 to ${LONGEST_DELAY} milliseconds, not ${show(milliseconds)}.`);
    }
    return timeout(milliseconds, { strategy: TimeoutStrategy.Aggressive, abortOnReturn: false });
  });
}
