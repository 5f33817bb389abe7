import { failure, isResponse, success, type MessageResponse } from '../../messages/response';
import {
  plainIssues,
  summarise,
  validatorOf,
  type Schema,
  type SchemaResult,
} from '../../messages/schema';
import { isThenable } from '../../messages/thenable';
import type { HandlerCall } from './handler-call';
import { unlessStopped, wait, type Continuation, type Step } from './step';

function respond(result: unknown): MessageResponse {
  return isResponse(result) ? result : success(result);
}

/** The innermost step: calls the handler and checks its result. */
export function handlerStep(
  call: HandlerCall,
  output: Schema | undefined,
  recover?: Continuation<unknown>,
): Step {
  const finish = output ? checkedAgainst(output) : respond;
  const resume: Continuation<unknown> = (result, invocation) => {
    const { stopped } = invocation;
    if (!stopped) return finish(result, invocation);
    invocation.drop(result);
    return failure(stopped);
  };
  return (invocation) => {
    try {
      const result = call(invocation);
      return isThenable(result)
        ? wait(result, invocation, resume, recover)
        : finish(result, invocation);
    } catch (error) {
      return recover ? recover(error, invocation) : invocation.fail(error);
    }
  };
}

function checkedAgainst(output: Schema): Continuation<unknown> {
  const [standard, resume] = [validatorOf(output), unlessStopped(accept)];
  return (result, invocation) => {
    const response = respond(result);
    if (!response.ok) return response;
    const checked = standard.validate(response.value);
    return isThenable(checked) ? wait(checked, invocation, resume) : accept(checked);
  };
}

function accept(checked: SchemaResult): MessageResponse {
  if (!checked.issues) return success(checked.value);
  const problem = summarise(plainIssues(checked.issues));
  throw new TypeError(`The handler's result does not fit its definition's output: ${problem}`);
}
