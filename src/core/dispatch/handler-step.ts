import type { MessageContext } from '../messages/context';
import { isResponse, success, type MessageResponse } from '../messages/response';
import {
  plainIssues,
  summarise,
  validatorOf,
  type Schema,
  type SchemaResult,
} from '../messages/schema';
import { isThenable } from '../messages/thenable';
import type { Registration } from '../registry/registry';
import type { Instance } from '../scopes/lifecycle';
import type { Instances } from '../scopes/session-scope';
import { streamed } from '../streams/pump';
import type { Context } from './invocation';
import { unlessStopped, wait, type Continuation, type Step } from './step';

/** Runs a handler on the right instance. It returns, throws or rejects as the handler does. */
export type Call = (context: Context) => unknown;

export type Method = (payload: unknown, context: MessageContext) => unknown;

export function callOf({ info, type }: Registration, instances: Instances): Call {
  if (info.scope === 'singleton') return callSingleton;
  if (info.scope === 'request') return callPerRequest;
  const scope = instances.sessions(type);
  return (context) => scope.use(context, (instance) => callLate(instance, context));
}

/** A stream runs inside the call, so that its instance and its policies last as long as it does. */
function invoke(method: Method, instance: object | undefined, context: Context): unknown {
  const result = method.call(instance, context.payload, context);
  return context.delivery?.items === undefined ? result : streamed(result, context);
}

export function callSingleton(context: Context): unknown {
  const { instance, method } = context.target;
  return invoke(method as Method, instance, context);
}

function callPerRequest(context: Context): unknown {
  const { type, member, router } = context.target;
  const instance = router.lifecycle.make(type, context);
  if (instance instanceof Promise) return callOnceMade(instance, context);
  let result: unknown;
  try {
    result = invoke(checkedMethod(instance[member], member), instance, context);
    if (isThenable(result)) return disposeAfter(result, instance, context);
  } catch (error) {
    return router.lifecycle.abandon(instance, error, context);
  }
  const disposing = router.lifecycle.dispose(instance, context);
  return disposing ? thenGive(disposing, result) : result;
}

export function checkedMethod(method: unknown, member: string | symbol): Method {
  if (typeof method === 'function') return method as Method;
  throw missingMethod(member);
}

function missingMethod(member: string | symbol): TypeError {
  return new TypeError(`The instance has no method ${String(member)}: check what resolve returns.`);
}

/** The message may have been cancelled, or run out of time, while its instance was being made. */
function callLate(instance: Instance, context: Context): unknown {
  const { stopped, target } = context;
  if (stopped) throw stopped;
  return invoke(checkedMethod(instance[target.member], target.member), instance, context);
}

async function callOnceMade(made: Promise<Instance>, context: Context): Promise<unknown> {
  const instance = await made;
  const result = new Promise((resolve) => resolve(callLate(instance, context)));
  return disposeAfter(result, instance, context);
}

async function disposeAfter(
  result: PromiseLike<unknown>,
  instance: Instance,
  context: Context,
): Promise<unknown> {
  try {
    return await result;
  } finally {
    const disposing = context.target.router.lifecycle.dispose(instance, context);
    if (disposing) await disposing;
  }
}

/** Apart from its caller, which would otherwise make a closure's scope for every message. */
function thenGive(promise: Promise<unknown>, result: unknown): Promise<unknown> {
  return promise.then(() => result);
}

function respond(result: unknown): MessageResponse {
  return isResponse(result) ? result : success(result);
}

/** The innermost step: calls the handler and checks its result. */
export function handlerStep(
  call: Call,
  output: Schema | undefined,
  recover?: Continuation<unknown>,
): Step {
  const finish = output ? checkedAgainst(output) : respond;
  const resume = unlessStopped(finish);
  return (context) => {
    try {
      const result = call(context);
      return isThenable(result) ? wait(result, context, resume, recover) : finish(result, context);
    } catch (error) {
      return recover ? recover(error, context) : context.fail(error);
    }
  };
}

function checkedAgainst(output: Schema): Continuation<unknown> {
  const [standard, resume] = [validatorOf(output), unlessStopped(accept)];
  return (result, context) => {
    const response = respond(result);
    if (!response.ok) return response;
    const checked = standard.validate(response.value);
    return isThenable(checked) ? wait(checked, context, resume) : accept(checked);
  };
}

function accept(checked: SchemaResult): MessageResponse {
  if (!checked.issues) return success(checked.value);
  const problem = summarise(plainIssues(checked.issues));
  throw new TypeError(`The handler's result does not fit its definition's output: ${problem}`);
}
