import type { MessageError } from '../../messages/message-error';
import { failure, type MessageResponse } from '../../messages/response';
import type { Invocation } from '../invocation/invocation';
import { isPending, type Outcome, type Step } from './step';

/** Answers `CANCELLED` as soon as the caller's signal aborts, whether or not `next` heeds it. */
export function cancellable(next: Step): Step {
  return (invocation) =>
    invocation.delivery?.signal === undefined ? next(invocation) : raceWithStop(next, invocation);
}

function raceWithStop(next: Step, invocation: Invocation): Outcome {
  const { stopped } = invocation;
  if (stopped) return failure(stopped);
  const outcome = next(invocation);
  return isPending(outcome) ? answerAtStop(outcome, invocation) : outcome;
}

function answerAtStop(outcome: Promise<MessageResponse>, invocation: Invocation): Outcome {
  return new Promise((resolve) => {
    invocation.stopping.listen(() => {
      const { delivery, running, stopped } = invocation;
      if (delivery?.signal?.aborted) delivery.onLingering?.(running.ended());
      resolve(failure(stopped as MessageError));
    });
    void outcome.then(resolve);
  });
}
