import type { Hooks } from '../messages/context';
import { show } from '../messages/id';
import { invalidPayload } from '../messages/refusals';
import { isResponse, type MessageResponse } from '../messages/response';
import {
  plainIssues,
  validatorOf,
  type Issue,
  type Schema,
  type SchemaResult,
} from '../messages/schema';
import { isThenable } from '../messages/thenable';
import type { Rule } from '../registry/registry';
import type { Context } from './invocation';
import { isPending, promised, unlessStopped, wait, type Outcome, type Step } from './step';

// The steps around a handler. In each the usual case is kept short enough for V8 to inline.

/** Only a route's first schema sees the payload as it was sent. */
export function withSchema(next: Step, schema: Schema, isFirst: boolean): Step {
  const standard = validatorOf(schema);
  const check = (payload: unknown, context: Context): Outcome => {
    try {
      const result = standard.validate(payload);
      return isThenable(result) ? wait(result, context, resume) : proceed(result, context);
    } catch (error) {
      return context.fail(error);
    }
  };
  const proceed = (result: SchemaResult, context: Context): Outcome => {
    if (!result.issues) {
      context.payload = result.value;
      return next(context);
    }
    if (!isFirst || !holdsLoneValue(context)) return invalidPayload(plainIssues(result.issues));
    return check((context.payload = (context.payload as unknown[])[0]), context);
  };
  const resume = unlessStopped(proceed);
  return (context) => check(context.payload, context);
}

function holdsLoneValue({ payload, delivery }: Context): boolean {
  if (!delivery?.isPositional || !Array.isArray(payload) || payload.length !== 1) return false;
  return typeof payload[0] !== 'object' || payload[0] === null;
}

export function withRules(next: Step, rules: readonly Rule[]): Step {
  const proceed = (verdicts: unknown[], context: Context): Outcome => {
    const issues = verdicts.filter((verdict) => verdict !== undefined && verdict !== null);
    return issues.length > 0 ? invalidPayload(issues.map(toIssue)) : next(context);
  };
  const resume = unlessStopped(proceed);
  return (context) => {
    const verdicts: unknown[] = [];
    try {
      for (const rule of rules) verdicts.push(rule(context.payload));
      return verdicts.some(isThenable)
        ? wait(Promise.all(verdicts), context, resume)
        : proceed(verdicts, context);
    } catch (error) {
      // Rules that started before the one that threw may yet reject.
      void Promise.allSettled(verdicts);
      return context.fail(error);
    }
  };
}

/** A rule that returns a boolean could mean either, so neither is guessed. */
function toIssue(verdict: unknown): Issue {
  if (typeof verdict === 'string') return { path: [], message: verdict };
  throw new TypeError(`A rule returned ${show(verdict)}: return what is wrong, or undefined.`);
}

export function withBefore(next: Step, hooks: Required<Hooks>): Step {
  const proceed = (returned: unknown, context: Context): Outcome =>
    isResponse(returned) ? returned : next(context);
  const resume = unlessStopped(proceed);
  const heed = (returned: unknown, context: Context): Outcome =>
    isThenable(returned) ? wait(returned, context, resume) : proceed(returned, context);
  return (context) => {
    try {
      const returned = hooks.before(context);
      return returned === undefined ? next(context) : heed(returned, context);
    } catch (error) {
      return context.fail(error);
    }
  };
}

export function withAfter(inner: Step, hooks: Required<Hooks>): Step {
  const visit = (response: MessageResponse, context: Context): Outcome => {
    try {
      const returned = hooks.after(context, response);
      return returned === undefined ? response : replace(returned, response, context);
    } catch (error) {
      return context.fail(error);
    }
  };
  return (context) => {
    const outcome = inner(context);
    return isPending(outcome) ? wait(outcome, context, visit) : visit(outcome, context);
  };
}

function replace(returned: unknown, response: MessageResponse, context: Context): Outcome {
  const choose = (value: unknown): MessageResponse => (isResponse(value) ? value : response);
  return isThenable(returned) ? wait(returned, context, choose) : choose(returned);
}

const LATE_NEXT = 'An around hook called next() after it had answered: call it before returning.';

export function withAround(inner: Step, hooks: Required<Hooks>): Step {
  return (context) => {
    let started: Promise<MessageResponse> | undefined;
    let isAnswered = false;
    // Once the hook has answered, the controllers may be disposed.
    const next = (): Promise<MessageResponse> =>
      (started ??= promised(isAnswered ? context.fail(new Error(LATE_NEXT)) : inner(context)));
    const refuse = (error: unknown): MessageResponse => {
      isAnswered = true;
      return context.fail(error);
    };
    const answer = (returned: unknown): MessageResponse => {
      isAnswered = true;
      if (isResponse(returned)) return returned;
      const problem = `An around hook returned ${show(returned)}: return next() or a response.`;
      throw new TypeError(problem);
    };
    try {
      const returned = hooks.around(context, next);
      if (!isThenable(returned)) return answer(returned);
      return returned === started ? started : wait(returned, context, answer, refuse);
    } catch (error) {
      return refuse(error);
    }
  };
}
