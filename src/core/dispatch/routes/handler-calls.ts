import { entry } from '../../entry';
import type { KeyedScope } from '../../keyed/keyed-scope';
import { policyFailure } from '../../policies/failures';
import type { Call } from '../../policies/policy';
import type { PolicyBuilder } from '../../policies/policy-builder';
import type { PolicyRecord } from '../../registry/declaration';
import type { Class } from '../../registry/hooks';
import type { Keyed } from '../../registry/keyed';
import type { Registration } from '../../registry/registry';
import type { Instances } from '../../scopes/instances';
import type { Lifecycle } from '../../scopes/lifecycle';
import { requestScope } from '../../scopes/request-scope';
import { callMethod, callSingleton, type HandlerCall } from '../steps/handler-call';
import { handlerStep } from '../steps/result';

export interface CallHost {
  readonly lifecycle: Lifecycle;
  readonly policies: PolicyBuilder;
  readonly keyed: KeyedScope;
}

/** Gives the call of each handler of one plugin, in its scope and under its policies. */
export function handlerCalls(
  host: CallHost,
  instances: Instances,
): (registration: Registration) => HandlerCall {
  const perRequest = requestScope(host.lifecycle, callMethod);
  const inScope = ({ info, type }: Registration): HandlerCall => {
    if (info.scope === 'singleton') return callSingleton;
    return info.scope === 'request' ? perRequest : instances.sessions(type).serving(callMethod);
  };
  const typesByName = new Map<string, Class[]>();
  // It must outlast a reload, which brings another class, and maybe from another path.
  const ownerOf = ({ info: { plugin, controller }, type }: Registration): string => {
    const namesakes = entry(typesByName, controller, () => []);
    if (!namesakes.includes(type)) namesakes.push(type);
    return JSON.stringify([plugin, controller, namesakes.indexOf(type)]);
  };
  const under = (policies: PolicyRecord[], call: HandlerCall, route: Registration): HandlerCall => {
    if (policies.length === 0) return call;
    // A policy passes on only the attempt that it was given or a fork of it: both are invocations.
    const told: Call = (attempt) => (attempt.delivery?.onOwnWork?.(), (call as Call)(attempt));
    return host.policies.wrap(told, policies, ownerOf(route));
  };
  // A message keeps its key through its retries, and a flood is refused before it reaches the store.
  const keyedCall = (route: Registration, keyed: Keyed): HandlerCall => {
    const limits = route.policies.filter(({ kind }) => kind === 'rate limit');
    const others = route.policies.filter((policy) => !limits.includes(policy));
    const recover = others.length > 0 ? policyFailure : undefined;
    const call = host.keyed.serving(keyed, (attempt) =>
      handlerStep(under(others, attempt, route), route.output, recover),
    );
    return host.policies.wrap(call as Call, limits, ownerOf(route));
  };
  return (route) =>
    route.keyed ? keyedCall(route, route.keyed) : under(route.policies, inScope(route), route);
}
