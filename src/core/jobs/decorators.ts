import { wholeNumbers } from '../limits';
import { show } from '../messages/id';
import { checkOptions } from '../options';
import {
  decorator,
  readArguments,
  type AnyHandler,
  type HandlerDecorator,
} from '../registry/both-modes';
import type { Annotations, JobRecord } from '../registry/declaration';

/** `read` throws at a bad argument, which becomes one of start-up's problems. */
function jobDecorator<Field extends 'job' | 'schedule'>(
  name: string,
  field: Field,
  read: (warn: (warning: unknown) => void) => Annotations[Field],
): HandlerDecorator<AnyHandler> {
  return decorator(name, (annotations, isOnClass) => {
    const { mistakes } = annotations;
    if (isOnClass)
      return void mistakes.push({
        message: `@${name} is on a class.`,
        remedy: 'Put it on a handler.',
      });
    if (annotations[field])
      return void mistakes.push({
        message: `@${name} is on the method twice.`,
        remedy: 'Keep one.',
      });
    readArguments(name, annotations, (warn) => {
      annotations[field] = read(warn);
      annotations.isInternal = true;
    });
  });
}

/**
 * Makes a handler a job's, which no client of a socket can reach. Its limits hold across all workers.
 *
 * Example: `@Job({ maxAttempts: 8, rate: { limit: 10, per: 1_000 } })`
 */
export const Job = ((first?: unknown, site?: unknown): unknown => {
  const options = site === undefined ? (first ?? {}) : {};
  const decorate = jobDecorator('Job', 'job', (warn) => {
    if (typeof options !== 'object') throw new TypeError(`Give options, not ${show(options)}.`);
    checkOptions('@Job', options, ['maxAttempts', 'concurrency', 'rate'], warn);
    const { maxAttempts, concurrency, rate } = options as JobRecord;
    wholeNumbers({ maxAttempts: 1, concurrency: 1 }, { maxAttempts, concurrency });
    if (rate === undefined) return { maxAttempts, concurrency };
    checkOptions('rate', { ...rate }, ['limit', 'per'], warn);
    return { maxAttempts, concurrency, rate: wholeNumbers({ limit: NaN, per: NaN }, { ...rate }) };
  });
  return site === undefined ? decorate : decorate(first as AnyHandler, site as never);
}) as HandlerDecorator<AnyHandler> & ((options?: JobRecord) => HandlerDecorator<AnyHandler>);

/**
 * Queues a handler's id at the times of a cron expression, once across all workers.
 *
 * Example: `@Schedule('0 3 * * *', { zone: 'Europe/Berlin' })`
 */
export function Schedule(
  cron: string,
  options?: { zone?: string | undefined },
): HandlerDecorator<AnyHandler> {
  return jobDecorator('Schedule', 'schedule', (warn) => {
    if (options !== undefined && typeof options !== 'object')
      throw new TypeError(`Give the zone as { zone }, not ${show(options)}.`);
    checkOptions('@Schedule', options, ['zone'], warn);
    const { zone = 'UTC' } = options ?? {};
    for (const [name, text] of Object.entries({ expression: cron, zone }))
      if (typeof text !== 'string')
        throw new TypeError(`Give the ${name} as text, not ${show(text)}.`);
    return { cron, zone };
  });
}
