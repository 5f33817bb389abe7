import { failure, type MessageResponse } from '../messages/response';
import type { Context } from './invocation';

/** A promise only once some user's code has returned one. It never rejects. */
export type Outcome = MessageResponse | Promise<MessageResponse>;

/** The rest of a message's route, from some point on. It never throws. */
export type Step = (context: Context) => Outcome;

/** Cheaper than `instanceof`, and it shows V8 the shape of a response. */
export function isPending(outcome: Outcome): outcome is Promise<MessageResponse> {
  return (outcome as Partial<MessageResponse>).ok === undefined;
}

/** Knowing the shape, V8 skips the search for `then`, which would be a fifth of a message. */
export function promised(outcome: Outcome): Promise<MessageResponse> {
  return isPending(outcome) ? outcome : Promise.resolve(outcome);
}

export type Continuation<T> = (value: T, context: Context) => Outcome;

function fail(error: unknown, context: Context): Outcome {
  return context.fail(error);
}

/** The one way in which a step waits. It holds the message meanwhile. */
export function wait<T>(
  pending: PromiseLike<T>,
  context: Context,
  proceed: Continuation<T>,
  recover: Continuation<unknown> = fail,
): Promise<MessageResponse> {
  const { running } = context;
  const outcome = Promise.resolve(pending).then(
    (value) => {
      try {
        return proceed(value, context);
      } catch (error) {
        return recover(error, context);
      } finally {
        running.release();
      }
    },
    (error: unknown) => {
      try {
        return recover(error, context);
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
  return (value, context) => {
    const { stopped } = context;
    return stopped ? failure(stopped) : proceed(value, context);
  };
}

/** Answers `CANCELLED` as soon as the caller's signal aborts, whether or not `next` heeds it. */
export function cancellable(next: Step): Step {
  return (context) =>
    context.delivery?.signal === undefined ? next(context) : raceWithStop(next, context);
}

function raceWithStop(next: Step, context: Context): Outcome {
  const { stopped } = context;
  if (stopped) return failure(stopped);
  const outcome = next(context);
  return isPending(outcome) ? firstOf(outcome, context) : outcome;
}

function firstOf(outcome: Promise<MessageResponse>, context: Context): Outcome {
  return new Promise((resolve) => {
    context.stopping.listen(() => {
      const signal = context.delivery?.signal;
      if (signal?.aborted && 'lingering' in signal) signal.lingering = context.running.ended();
      resolve(failure(context.stopped as NonNullable<Context['stopped']>));
    });
    void outcome.then(resolve);
  });
}
