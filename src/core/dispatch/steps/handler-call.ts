import type { Instance } from '../../scopes/lifecycle';
import { streamed } from '../../streams/pump';
import type { Method } from '../invocation/destination';
import type { Invocation } from '../invocation/invocation';

/** Runs a handler on the right instance. It returns, throws or rejects as the handler does. */
export type HandlerCall = (invocation: Invocation) => unknown;

export function callSingleton(invocation: Invocation): unknown {
  const { instance, method } = invocation.route;
  return invoke(method as Method, instance, invocation);
}

export function callMethod(instance: Instance, invocation: Invocation): unknown {
  const { member } = invocation.route;
  return invoke(checkedMethod(instance[member], member), instance, invocation);
}

/** A stream runs inside the call, so that its instance and its policies last as long as it does. */
function invoke(method: Method, instance: object | undefined, invocation: Invocation): unknown {
  const { context } = invocation;
  const result = method.call(instance, context.payload, context);
  const sink = invocation.delivery?.items;
  return sink === undefined ? result : streamed(result, sink, invocation);
}

export function checkedMethod(method: unknown, member: string | symbol): Method {
  if (typeof method === 'function') return method as Method;
  throw missingMethod(member);
}

function missingMethod(member: string | symbol): TypeError {
  return new TypeError(`The instance has no method ${String(member)}: check what resolve returns.`);
}
