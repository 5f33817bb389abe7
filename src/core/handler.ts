import type { Handler, Context, Method } from './context';
import type { Instance } from './lifecycle';
import type { Registration } from './registry';
import { isResponse, success, type MessageResponse } from './response';
import { plainIssues, summarise, validatorOf, type Schema, type SchemaResult } from './schema';
import type { Instances } from './scopes';
import { resume, type Outcome, type Step } from './step';
import { isThenable } from './thenable';

/** Runs a handler on the right instance. It returns, throws or rejects as the handler does. */
export type Call = (context: Context) => unknown;

export function handlerOf({ info, type, member }: Registration, instances: Instances): Handler {
  const instance = info.scope === 'singleton' ? instances.singleton(type) : undefined;
  return { instance, method: instance && methodOf(instance, member), type, member };
}

export function callOf({ info, type }: Registration, instances: Instances): Call {
  if (info.scope === 'singleton') return callSingleton;
  if (info.scope === 'request') return callPerRequest;
  const scope = instances.sessions(type);
  return (context) => scope.use(context, (instance) => callLate(instance, context));
}

function callSingleton(context: Context): unknown {
  const { instance, method } = context.destination;
  return (method as Method).call(instance, context.payload, context);
}

function callPerRequest(context: Context): unknown {
  const { type, member, host } = context.destination;
  const instance = host.lifecycle.make(type, context);
  if (instance instanceof Promise) return callOnceMade(instance, context);
  let result: unknown;
  try {
    result = methodOf(instance, member).call(instance, context.payload, context);
    if (isThenable(result)) return disposeAfter(result, instance, context);
  } catch (error) {
    return host.lifecycle.abandon(instance, error, context);
  }
  const disposing = host.lifecycle.dispose(instance, context);
  return disposing ? thenGive(disposing, result) : result;
}

function methodOf(instance: Instance, member: string | symbol): Method {
  const method = instance[member];
  if (typeof method === 'function') return method;
  throw missingMethod(member);
}

function missingMethod(member: string | symbol): TypeError {
  return new TypeError(`The instance has no method ${String(member)}: check what resolve returns.`);
}

/** The message may have been cancelled, or run out of time, while its instance was being made. */
function callLate(instance: Instance, context: Context): unknown {
  const { stopped, destination } = context;
  if (stopped) throw stopped;
  return methodOf(instance, destination.member).call(instance, context.payload, context);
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
    const disposing = context.destination.host.lifecycle.dispose(instance, context);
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
export function handlerStep(call: Call, output: Schema | undefined): Step {
  const finish = output ? checkedAgainst(output) : respond;
  return (context) => {
    try {
      const result = call(context);
      return isThenable(result) ? resume(result, context, finish) : finish(result, context);
    } catch (error) {
      return context.fail(error);
    }
  };
}

function checkedAgainst(output: Schema): (result: unknown, context: Context) => Outcome {
  const standard = validatorOf(output);
  return (result, context) => {
    const response = respond(result);
    if (!response.ok) return response;
    const checked = standard.validate(response.value);
    return isThenable(checked) ? resume(checked, context, accept) : accept(checked);
  };
}

function accept(checked: SchemaResult): MessageResponse {
  if (!checked.issues) return success(checked.value);
  const problem = summarise(plainIssues(checked.issues));
  throw new TypeError(`The handler's result does not fit its definition's output: ${problem}`);
}
