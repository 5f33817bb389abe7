import { show } from '../../messages/id';
import { isResponse, type MessageResponse } from '../../messages/response';
import { isThenable } from '../../messages/thenable';
import type { Hooks } from '../../registry/hooks';
import type { Invocation } from '../invocation/invocation';
import { isPending, promised, unlessStopped, wait, type Outcome, type Step } from './step';

// In each step the usual case is kept short enough for V8 to inline.

export function withBefore(next: Step, hooks: Required<Hooks>): Step {
  const proceed = (returned: unknown, invocation: Invocation): Outcome =>
    isResponse(returned) ? returned : next(invocation);
  const resume = unlessStopped(proceed);
  const heed = (returned: unknown, invocation: Invocation): Outcome =>
    isThenable(returned) ? wait(returned, invocation, resume) : proceed(returned, invocation);
  return (invocation) => {
    try {
      const returned = hooks.before(invocation.context);
      return returned === undefined ? next(invocation) : heed(returned, invocation);
    } catch (error) {
      return invocation.fail(error);
    }
  };
}

export function withAfter(inner: Step, hooks: Required<Hooks>): Step {
  const visit = (response: MessageResponse, invocation: Invocation): Outcome => {
    try {
      const returned = hooks.after(invocation.context, response);
      return returned === undefined ? response : replace(returned, response, invocation);
    } catch (error) {
      return invocation.fail(error);
    }
  };
  return (invocation) => {
    const outcome = inner(invocation);
    return isPending(outcome) ? wait(outcome, invocation, visit) : visit(outcome, invocation);
  };
}

function replace(returned: unknown, response: MessageResponse, invocation: Invocation): Outcome {
  const choose = (value: unknown): MessageResponse => (isResponse(value) ? value : response);
  return isThenable(returned) ? wait(returned, invocation, choose) : choose(returned);
}

const LATE_NEXT = 'An around hook called next() after it had answered: call it before returning.';

export function withAround(inner: Step, hooks: Required<Hooks>): Step {
  return (invocation) => {
    let started: Promise<MessageResponse> | undefined;
    let isAnswered = false;
    // Once the hook has answered, the controllers may be disposed.
    const next = (): Promise<MessageResponse> =>
      (started ??= promised(
        isAnswered ? invocation.fail(new Error(LATE_NEXT)) : inner(invocation),
      ));
    const refuse = (error: unknown): MessageResponse => {
      isAnswered = true;
      return invocation.fail(error);
    };
    const answer = (returned: unknown): MessageResponse => {
      isAnswered = true;
      if (isResponse(returned)) return returned;
      const problem = `An around hook returned ${show(returned)}: return next() or a response.`;
      throw new TypeError(problem);
    };
    try {
      const returned = hooks.around(invocation.context, next);
      if (!isThenable(returned)) return answer(returned);
      return returned === started ? started : wait(returned, invocation, answer, refuse);
    } catch (error) {
      return refuse(error);
    }
  };
}
