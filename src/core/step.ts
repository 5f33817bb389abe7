import { Cancellation } from './cancellation';
import type { Context } from './context';
import { failure, type MessageResponse } from './response';

/** A promise only once some user's code has returned one. It never rejects. */
export type Outcome = MessageResponse | Promise<MessageResponse>;

/** The rest of a message's way, from some point on. It never throws. */
export type Step = (context: Context) => Outcome;

/** Cheaper than `instanceof`, and it shows V8 the shape of a response. */
export function isPending(outcome: Outcome): outcome is Promise<MessageResponse> {
  return (outcome as Partial<MessageResponse>).ok === undefined;
}

/** Knowing the shape, V8 skips the search for `then`, which would be a fifth of a message. */
export function promised(outcome: Outcome): Promise<MessageResponse> {
  return isPending(outcome) ? outcome : Promise.resolve(outcome);
}

/** Goes on with a message once a user's promise has settled, unless it was stopped meanwhile. */
export function resume<T>(
  pending: PromiseLike<T>,
  context: Context,
  proceed: (value: T, context: Context) => Outcome,
): Promise<MessageResponse> {
  return Promise.resolve(pending).then(
    (value) => {
      try {
        const { stopped } = context;
        return stopped ? failure(stopped) : proceed(value, context);
      } catch (error) {
        return context.fail(error);
      }
    },
    (error: unknown) => context.fail(error),
  );
}

/** Answers `CANCELLED` as soon as the caller's signal aborts, whether or not `next` heeds it. */
export function cancellable(next: Step): Step {
  return (context) =>
    context.callerSignal === undefined ? next(context) : unlessStopped(next, context);
}

function unlessStopped(next: Step, context: Context): Outcome {
  const { stopped } = context;
  if (stopped) return failure(stopped);
  const outcome = next(context);
  return isPending(outcome) ? raceWithStop(outcome, context) : outcome;
}

function raceWithStop(outcome: Promise<MessageResponse>, context: Context): Outcome {
  context.hold(outcome);
  return new Promise((resolve) => {
    context.onStop((error) => {
      const signal = context.callerSignal;
      if (signal instanceof Cancellation) signal.lingering = outcome;
      resolve(failure(error));
    });
    void outcome.then(resolve);
  });
}
