import { failure, type MessageResponse } from '../../messages/response';
import type { Invocation } from '../invocation/invocation';

/** A promise only once some user's code has returned one. It never rejects. */
export type Outcome = MessageResponse | Promise<MessageResponse>;

/** The rest of a message's route, from some point on. It never throws. */
export type Step = (invocation: Invocation) => Outcome;

/** Cheaper than `instanceof`, and it shows V8 the shape of a response. */
export function isPending(outcome: Outcome): outcome is Promise<MessageResponse> {
  return (outcome as Partial<MessageResponse>).ok === undefined;
}

/** Knowing the shape, V8 skips the search for `then`, which would be a fifth of a message. */
export function promised(outcome: Outcome): Promise<MessageResponse> {
  return isPending(outcome) ? outcome : Promise.resolve(outcome);
}

export type Continuation<T> = (value: T, invocation: Invocation) => Outcome;

function fail(error: unknown, invocation: Invocation): Outcome {
  return invocation.fail(error);
}

/** The one way in which a step waits. It holds the message meanwhile. */
export function wait<T>(
  pending: PromiseLike<T>,
  invocation: Invocation,
  proceed: Continuation<T>,
  recover: Continuation<unknown> = fail,
): Promise<MessageResponse> {
  const { running } = invocation;
  const outcome = Promise.resolve(pending).then(
    (value) => {
      try {
        return proceed(value, invocation);
      } catch (error) {
        return recover(error, invocation);
      } finally {
        running.release();
      }
    },
    (error: unknown) => {
      try {
        return recover(error, invocation);
      } finally {
        running.release();
      }
    },
  );
  running.hold();
  return outcome;
}

/** A message that was stopped while it waited goes no further. */
export function unlessStopped<T>(proceed: Continuation<T>): Continuation<T> {
  return (value, invocation) => {
    const { stopped } = invocation;
    return stopped ? failure(stopped) : proceed(value, invocation);
  };
}
