import type { DispatchOptions } from '../../../core/messages/dispatcher';
import { show } from '../../../core/messages/id';
import { checkOptions } from '../../../core/options';
import type { Outgoing } from '../../../wire/json';
import { envelopeOf } from '../envelope';
import { digest, tokenOf } from '../subjects';
import { HEADER_RESERVE } from './dead-letters';
import { putDelayed } from './delays';
import { LONGEST_DELAY, queuePlace } from './lanes';
import type { Receipt, Store } from './store';

export interface EnqueueOptions extends DispatchOptions {
  /** Messages with one id and one key are stored once within the broker's window of two minutes. */
  key?: string | undefined;
  /** Milliseconds for which the broker holds the message back. */
  delay?: number | undefined;
  /** Messages of one group run one at a time and in order, whatever their ids, across all workers. */
  group?: string | undefined;
}

const OPTIONS = ['key', 'delay', 'group', 'meta', 'signal'];

export function checkEnqueueOptions(
  options: EnqueueOptions | undefined,
  report: (error: unknown) => void,
): void {
  if (!options) return;
  checkOptions('enqueue', options, OPTIONS, report);
  const { key, group, delay } = options;
  for (const [name, value] of Object.entries({ key, group })) {
    if (value !== undefined && (typeof value !== 'string' || value === ''))
      throw new TypeError(`The ${name} is ${show(value)}: give a non-empty string, or none.`);
  }
  if (delay !== undefined && !(typeof delay === 'number' && delay >= 0 && delay <= LONGEST_DELAY))
    throw new RangeError(`The delay is ${show(delay)}: give milliseconds, from 0 to ten years.`);
}

/** Throws at once what keeps the message from going. */
export function enqueue(
  store: Store,
  message: Outgoing,
  { key, group, delay }: EnqueueOptions,
  timeout: number,
): Promise<Receipt> {
  const { broker } = store.streams;
  const token = tokenOf(message.id);
  const data = broker.sendable(envelopeOf(broker, message, group), HEADER_RESERVE);
  const msgID =
    key === undefined ? undefined : digest(`${broker.subjects.under('job', token)} ${key}`);
  if (delay) return putDelayed(store, token, data, Math.ceil(delay), { msgID, timeout });
  return store.put(queuePlace(token, group), data, { msgID, timeout });
}
