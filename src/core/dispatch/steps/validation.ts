import { show } from '../../messages/id';
import { invalidPayload } from '../../messages/refusals';
import {
  plainIssues,
  validatorOf,
  type Issue,
  type Schema,
  type SchemaResult,
} from '../../messages/schema';
import { isThenable } from '../../messages/thenable';
import type { Rule } from '../../registry/registry';
import type { Invocation } from '../invocation/invocation';
import { unlessStopped, wait, type Outcome, type Step } from './step';

/** Only a route's first schema sees the payload as it was sent. */
export function withSchema(next: Step, schema: Schema, isFirst: boolean): Step {
  const standard = validatorOf(schema);
  const check = (payload: unknown, invocation: Invocation): Outcome => {
    try {
      const result = standard.validate(payload);
      return isThenable(result) ? wait(result, invocation, resume) : proceed(result, invocation);
    } catch (error) {
      return invocation.fail(error);
    }
  };
  const proceed = (result: SchemaResult, invocation: Invocation): Outcome => {
    const { context } = invocation;
    if (!result.issues) {
      context.payload = result.value;
      return next(invocation);
    }
    if (!isFirst || !holdsLoneValue(invocation)) return invalidPayload(plainIssues(result.issues));
    return check((context.payload = (context.payload as unknown[])[0]), invocation);
  };
  const resume = unlessStopped(proceed);
  return (invocation) => check(invocation.context.payload, invocation);
}

function holdsLoneValue({ context: { payload }, delivery }: Invocation): boolean {
  if (!delivery?.isPositional || !Array.isArray(payload) || payload.length !== 1) return false;
  return typeof payload[0] !== 'object' || payload[0] === null;
}

export function withRules(next: Step, rules: readonly Rule[]): Step {
  const proceed = (verdicts: unknown[], invocation: Invocation): Outcome => {
    const issues = verdicts.filter((verdict) => verdict !== undefined && verdict !== null);
    return issues.length > 0 ? invalidPayload(issues.map(toIssue)) : next(invocation);
  };
  const resume = unlessStopped(proceed);
  return (invocation) => {
    const verdicts: unknown[] = [];
    try {
      for (const rule of rules) verdicts.push(rule(invocation.context.payload));
      return verdicts.some(isThenable)
        ? wait(Promise.all(verdicts), invocation, resume)
        : proceed(verdicts, invocation);
    } catch (error) {
      // Rules that started before the one that threw may yet reject.
      void Promise.allSettled(verdicts);
      return invocation.fail(error);
    }
  };
}

/** A rule that returns a boolean could mean either, so neither is guessed. */
function toIssue(verdict: unknown): Issue {
  if (typeof verdict === 'string') return { path: [], message: verdict };
  throw new TypeError(`A rule returned ${show(verdict)}: return what is wrong, or undefined.`);
}
