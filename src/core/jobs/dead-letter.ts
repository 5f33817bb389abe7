import { show } from '../messages/id';
import type { DeadLetter } from '../messages/jobs';
import type { Death } from '../store/jobs';

/** Stands for a death whose record is missing or unreadable. */
export const NO_REASON: Death = {
  error: { code: 'INTERNAL', message: 'No reason was stored' },
  attempts: 0,
};

/** `message` is missing if the stored one is unreadable. */
export function deadLetter(
  sequence: number,
  raw: string,
  message: Partial<Pick<DeadLetter, 'id' | 'payload' | 'meta' | 'group'>> | undefined,
  { error, thrown, attempts }: Death,
  time: Date,
): DeadLetter {
  const { id, payload, meta, group } = message ?? {};
  return {
    sequence,
    id,
    payload,
    meta,
    ...(group !== undefined && { group }),
    raw,
    error,
    ...(thrown !== undefined && { thrown }),
    attempts,
    time: time.toISOString(),
  };
}

export function checkSequence(verb: string, sequence: number): number {
  if (Number.isSafeInteger(sequence) && sequence >= 1) return sequence;
  throw new RangeError(
    `${verb} got ${show(sequence)}: give a sequence, which is a whole number from 1 up.`,
  );
}
