import type { Context } from './context';
import { show } from './id';
import type { Hooks } from './message-context';
import { invalidPayload } from './refusals';
import type { Rule } from './registry';
import { isResponse, type MessageResponse } from './response';
import { plainIssues, validatorOf, type Issue, type Schema, type SchemaResult } from './schema';
import { isPending, resume, type Outcome, type Step } from './step';
import { isThenable } from './thenable';

function refuse(issues: Parameters<typeof plainIssues>[0]): Outcome {
  return invalidPayload(plainIssues(issues));
}

export function withSchema(next: Step, schema: Schema): Step {
  const standard = validatorOf(schema);
  const proceed = (result: SchemaResult, context: Context): Outcome => {
    if (result.issues) return refuse(result.issues);
    context.payload = result.value;
    return next(context);
  };
  return (context) => {
    try {
      const result = standard.validate(context.payload);
      return isThenable(result) ? resume(result, context, proceed) : proceed(result, context);
    } catch (error) {
      return context.fail(error);
    }
  };
}

export function withRules(next: Step, rules: readonly Rule[]): Step {
  if (rules.length === 0) return next;
  const proceed = (verdicts: unknown[], context: Context): Outcome => {
    const issues = verdicts.filter((verdict) => verdict !== undefined && verdict !== null);
    return issues.length > 0 ? invalidPayload(issues.map(toIssue)) : next(context);
  };
  return (context) => {
    const verdicts: unknown[] = [];
    try {
      for (const rule of rules) verdicts.push(rule(context.payload));
      return verdicts.some(isThenable)
        ? resume(Promise.all(verdicts), context, proceed)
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

export function inOrder(hooks: readonly Hooks[]): Hooks[] {
  return hooks.toSorted((first, second) => (first.order ?? 0) - (second.order ?? 0));
}

// The usual case, a hook that returns nothing, is kept short enough for V8 to inline a whole way.

export function withBefore(next: Step, hooks: Hooks): Step {
  if (!hooks.before) return next;
  const hook = hooks as Required<Hooks>;
  const proceed = (returned: unknown, context: Context): Outcome =>
    isResponse(returned) ? returned : next(context);
  const heed = (returned: unknown, context: Context): Outcome =>
    isThenable(returned) ? resume(returned, context, proceed) : proceed(returned, context);
  return (context) => {
    try {
      const returned = hook.before(context);
      return returned === undefined ? next(context) : heed(returned, context);
    } catch (error) {
      return context.fail(error);
    }
  };
}

export function withAfter(inner: Step, hooks: Hooks): Step {
  if (!hooks.after) return inner;
  const hook = hooks as Required<Hooks>;
  const visit = (response: MessageResponse, context: Context): Outcome => {
    try {
      const returned = hook.after(context, response);
      return returned === undefined ? response : replace(returned, response, context);
    } catch (error) {
      return context.fail(error);
    }
  };
  const visitLater = (outcome: Promise<MessageResponse>, context: Context): Outcome =>
    outcome.then((response) => visit(response, context));
  return (context) => {
    const outcome = inner(context);
    return isPending(outcome) ? visitLater(outcome, context) : visit(outcome, context);
  };
}

function replace(returned: unknown, response: MessageResponse, context: Context): Outcome {
  if (isThenable(returned)) return replaceLater(returned, response, context);
  return isResponse(returned) ? returned : response;
}

async function replaceLater(
  pending: PromiseLike<unknown>,
  response: MessageResponse,
  context: Context,
): Promise<MessageResponse> {
  try {
    const returned = await pending;
    return isResponse(returned) ? returned : response;
  } catch (error) {
    return context.fail(error);
  }
}

export function withAround(inner: Step, hooks: Hooks): Step {
  const around = hooks.around?.bind(hooks);
  if (!around) return inner;
  return (context) => {
    let started: Promise<MessageResponse> | undefined;
    let isAnswered = false;
    const start = (): Promise<MessageResponse> => {
      // By now the controllers may be disposed.
      if (isAnswered) return Promise.resolve(context.fail(new Error(LATE_NEXT)));
      const outcome = inner(context);
      // The hook is free to answer without waiting for this.
      if (isPending(outcome)) context.hold(outcome);
      return Promise.resolve(outcome);
    };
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
      const returned = around(context, () => (started ??= start()));
      if (!isThenable(returned)) return answer(returned);
      return returned === started ? started : Promise.resolve(returned).then(answer).catch(refuse);
    } catch (error) {
      return refuse(error);
    }
  };
}

const LATE_NEXT = 'An around hook called next() after it had answered: call it before returning.';
