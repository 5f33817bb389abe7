import type { NewJob } from '../../../core/store/jobs';
import type { Receipt } from '../../../core/messages/jobs';
import { envelopeOf } from '../envelope';
import { digest, tokenOf } from '../subjects';
import { HEADER_RESERVE } from './dead-letters';
import { putDelayed } from './delays';
import { queuePlace } from './lanes';
import type { Publisher } from './publisher';

/**
 * Throws at once what keeps the message from going. The function that it returns stores it. With
 * `tellsKey` the body has the key too, for `context.job`.
 */
export function packMessage(
  publisher: Publisher,
  job: NewJob,
  timeout: number,
  tellsKey = false,
): () => Promise<Receipt> {
  const [{ broker }, { id, key, group, delay }] = [publisher.streams, job];
  const token = tokenOf(id);
  const data = broker.sendable(
    envelopeOf(broker, job, { group, key: tellsKey ? key : undefined }),
    HEADER_RESERVE,
  );
  const msgID =
    key === undefined ? undefined : digest(`${broker.subjects.under('job', token)} ${key}`);
  return () =>
    delay > 0
      ? putDelayed(publisher, token, data, delay, { msgID, timeout })
      : publisher.put(queuePlace(token, group), data, { msgID, timeout });
}
