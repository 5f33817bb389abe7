import { entry } from '../../entry';
import type { StoreSlot } from '../../jobs/store-slot';
import type { Call } from '../../policies/policy';
import type { PolicyBuilder } from '../../policies/policy-builder';
import { classMistakes, hooksMistakes } from '../../registry/checks';
import { fileOf } from '../../registry/declaration';
import { heed, record } from '../../registry/findings';
import type { Class, Hooks, HooksSource } from '../../registry/hooks';
import type { Registration, Registry } from '../../registry/registry';
import { describeCause, type Place, type StartupProblem } from '../../registry/startup-error';
import type { Report } from '../../report';
import { Instances } from '../../scopes/instances';
import type { Lifecycle } from '../../scopes/lifecycle';
import { requestScope } from '../../scopes/request-scope';
import type { Method } from '../invocation/destination';
import { callMethod, callSingleton, checkedMethod, type HandlerCall } from '../steps/handler-call';

/** A registration whose instances exist. It lacks only the global hooks, which may change. */
export interface Endpoint {
  registration: Registration;
  instance: object | undefined;
  method: Method | undefined;
  call: HandlerCall;
  hooks: Hooks[];
}

/** Controllers and global hooks that come and go together. */
export interface Plugin {
  /** Its name, a token for hooks added by `use`, or `undefined` for what `create` was given. */
  key: string | symbol | undefined;
  /** Of listeners with the same order, those of a lower position go first. */
  position: number;
  endpoints: Endpoint[];
  globalHooks: Hooks[];
  instances: Instances;
}

const NO_HOOKS: Hooks[] = [];

export function inOrder(hooks: readonly Hooks[]): Hooks[] {
  return hooks.toSorted((first, second) => (first.order ?? 0) - (second.order ?? 0));
}

export function hooksFrom(source: HooksSource, instances: Instances): Hooks {
  return typeof source === 'function' ? instances.singleton(source) : source;
}

/** What a front controller lends to each of its plugins. */
export interface PluginHost {
  readonly lifecycle: Lifecycle;
  readonly policies: PolicyBuilder;
  readonly store: Pick<StoreSlot, 'problemsOf'>;
  readonly report: Report;
}

/** Makes every singleton and hook class. If anything is wrong, disposes them and lists it all. */
export async function startPlugin(
  plugin: string | undefined,
  registry: Registry,
  globalHooks: readonly HooksSource[],
  { lifecycle, policies, report }: PluginHost,
): Promise<Plugin> {
  const { problems } = registry;
  const hookClasses = hookClassesOf(registry, globalHooks);
  for (const source of globalHooks) {
    if (typeof source !== 'function') record(registry, { plugin }, hooksMistakes(source));
  }
  for (const type of [...hookClasses, ...registry.controllers]) {
    const mistakes = classMistakes(type, lifecycle.hasResolve);
    if (mistakes.length > 0) record(registry, placeOf(type, plugin), mistakes);
  }
  heed(registry, report);

  const instances = new Instances(lifecycle);
  for (const type of new Set<Class>([...hookClasses, ...registry.singletons])) {
    try {
      const making = instances.add(type);
      if (making) await making;
      if (!hookClasses.has(type)) continue;
      record(registry, placeOf(type, plugin), hooksMistakes(instances.singleton(type)));
    } catch (cause) {
      problems.push(failedToMake(placeOf(type, plugin), cause));
    }
  }

  const endpoints: Endpoint[] = [];
  const callOf = handlerCalls(lifecycle, instances, policies);
  for (const registration of problems.length > 0 ? [] : registry.registrations) {
    try {
      endpoints.push(endpointOf(registration, callOf(registration), instances));
    } catch (cause) {
      problems.push(failedToMake(placeOf(registration.type, plugin), cause));
    }
  }
  if (problems.length > 0) await instances.dispose();
  heed(registry, report);
  const hooks = globalHooks.map((each) => hooksFrom(each, instances));
  return { key: plugin, position: 0, endpoints, globalHooks: hooks, instances };
}

function hookClassesOf(registry: Registry, globalHooks: readonly HooksSource[]): Set<Class> {
  const classes = new Set<Class>();
  const note = (source: HooksSource): unknown =>
    typeof source === 'function' && classes.add(source);
  globalHooks.forEach(note);
  for (const { classHooks, methodHooks } of registry.registrations) {
    classHooks.forEach(note);
    methodHooks.forEach(note);
  }
  return classes;
}

function madeInOrder(sources: HooksSource[], instances: Instances): Hooks[] {
  return inOrder(sources.map((each) => hooksFrom(each, instances)));
}

/** Gives the call of each handler, in its scope and under its policies. */
function handlerCalls(
  lifecycle: Lifecycle,
  instances: Instances,
  policies: PolicyBuilder,
): (registration: Registration) => HandlerCall {
  const perRequest = requestScope(lifecycle, callMethod);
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
  return (registration) => {
    // A policy passes on only the attempt that it was given or a fork of it: both are invocations.
    const call = inScope(registration) as Call;
    if (registration.policies.length === 0) return call;
    const told: Call = (attempt) => (attempt.delivery?.onOwnWork?.(), call(attempt));
    return policies.wrap(told, registration.policies, ownerOf(registration));
  };
}

function endpointOf(registration: Registration, call: HandlerCall, instances: Instances): Endpoint {
  const { info, type, member, classHooks, methodHooks } = registration;
  const instance = info.scope === 'singleton' ? instances.singleton(type) : undefined;
  return {
    registration,
    instance,
    // Reflect.get, since V8 would make a cache entry for each of thousands of names that is read once.
    method: instance && checkedMethod(Reflect.get(instance, member), member),
    call,
    hooks:
      classHooks.length + methodHooks.length === 0
        ? NO_HOOKS
        : [...madeInOrder(classHooks, instances), ...madeInOrder(methodHooks, instances)],
  };
}

function placeOf(type: Class, plugin: string | undefined): Place {
  return { plugin, file: fileOf(type), controller: type.name };
}

function failedToMake(place: Place, cause: unknown): StartupProblem {
  const message = `The class could not be made: ${describeCause(cause)}`;
  return { ...place, message, remedy: 'Mend its constructor, its onInit or resolve.', cause };
}
