import { show, type Id } from '../messages/id';
import type { EnqueueOptions } from '../messages/jobs';
import type { NewJob } from '../store/jobs';

/** Ten years. */
export const LONGEST_JOB_DELAY = 3650 * 24 * 3600 * 1000;

export function checkName(what: 'key' | 'group', name: unknown): asserts name is string {
  if (typeof name !== 'string' || name === '')
    throw new TypeError(`The ${what} is ${show(name)}: give a non-empty string.`);
}

/** Throws at an option that no store could follow. */
export function newJob(id: Id, payload: unknown, options: EnqueueOptions = {}): NewJob {
  const { key, group, delay = 0, priority, replace, transaction, meta, signal } = options;
  if (key !== undefined) checkName('key', key);
  if (group !== undefined) checkName('group', group);
  if (!(Number.isFinite(delay) && delay <= LONGEST_JOB_DELAY))
    throw new RangeError(`The delay is ${show(delay)}: give milliseconds, up to ten years.`);
  if (priority !== undefined && !Number.isSafeInteger(priority))
    throw new RangeError(`The priority is ${show(priority)}: give a whole number.`);
  if (replace !== undefined && typeof replace !== 'boolean')
    throw new TypeError(`replace is ${show(replace)}: give true or false.`);
  if (replace && key === undefined)
    throw new TypeError('replace needs the option key, which names the job to replace.');
  const wholeDelay = Math.max(0, Math.ceil(delay));
  return {
    id,
    payload,
    key,
    group,
    delay: wholeDelay,
    priority,
    replace,
    transaction,
    meta,
    signal,
  };
}
