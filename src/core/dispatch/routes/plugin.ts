import type { StoreSlot } from '../../store/store-slot';
import { classMistakes, hooksMistakes } from '../../registry/checks';
import { fileOf } from '../../registry/declaration';
import { heed, record } from '../../registry/findings';
import type { Class, Hooks, HooksSource } from '../../registry/hooks';
import type { Registration, Registry } from '../../registry/registry';
import { describeCause } from '../../messages/cause';
import { type Place, type StartupProblem } from '../../registry/startup-error';
import type { Report } from '../../report';
import { Instances } from '../../scopes/instances';
import type { Method } from '../invocation/destination';
import { checkedMethod, type HandlerCall } from '../steps/handler-call';
import { handlerCalls, type CallHost } from './handler-calls';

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
export interface PluginHost extends CallHost {
  readonly store: Pick<StoreSlot, 'problemsOf'>;
  readonly report: Report;
}

/** Makes every singleton and hook class. If anything is wrong, disposes them and lists it all. */
export async function startPlugin(
  plugin: string | undefined,
  registry: Registry,
  globalHooks: readonly HooksSource[],
  host: PluginHost,
): Promise<Plugin> {
  const { lifecycle, report } = host;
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
  const callOf = handlerCalls(host, instances);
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
