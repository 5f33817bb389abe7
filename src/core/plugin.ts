import { hooksMistake } from './annotation-checks';
import type { Handler } from './context';
import { fileOf } from './declaration';
import { handlerOf, callOf, type Call } from './handler';
import type { Lifecycle } from './lifecycle';
import type { Class, Hooks, HooksSource } from './message-context';
import { withPolicies } from './policies/policy';
import type { Registration, Registry } from './registry';
import { Instances } from './scopes';
import { describeCause, StartupError, type Place, type StartupProblem } from './startup-error';
import { inOrder } from './steps';

/** A registration whose instances exist. It lacks only the global hooks, which may change. */
export interface Endpoint {
  registration: Registration;
  handler: Handler;
  call: Call;
  hooks: Hooks[];
}

/** Controllers and global hooks that come and go together. */
export interface Plugin {
  endpoints: Endpoint[];
  globalHooks: Hooks[];
  instances: Instances;
}

export function hooksFrom(source: HooksSource, instances: Instances): Hooks {
  return typeof source === 'function' ? instances.singleton(source) : source;
}

/** Makes every singleton and hook class. If anything is wrong, disposes them and lists it all. */
export async function startPlugin(
  registry: Registry,
  globalHooks: readonly HooksSource[],
  lifecycle: Lifecycle,
  plugin?: string,
): Promise<Plugin> {
  const problems = [...registry.problems];
  for (const source of globalHooks) {
    const mistake = typeof source === 'function' ? undefined : hooksMistake(source);
    if (mistake) problems.push({ plugin, ...mistake });
  }
  if (problems.length > 0) throw new StartupError(problems);

  const instances = new Instances(lifecycle);
  const hookClasses = hookClassesOf(registry, globalHooks);
  for (const type of new Set<Class>([...hookClasses, ...registry.singletons])) {
    try {
      const making = instances.add(type);
      if (making) await making;
      const mistake = hookClasses.has(type) && hooksMistake(instances.singleton(type));
      if (mistake) problems.push({ ...placeOf(type, plugin), ...mistake });
    } catch (cause) {
      problems.push(failedToMake(placeOf(type, plugin), cause));
    }
  }

  const endpoints: Endpoint[] = [];
  for (const registration of problems.length > 0 ? [] : registry.registrations) {
    try {
      endpoints.push(endpointOf(registration, instances));
    } catch (cause) {
      problems.push(failedToMake(placeOf(registration.type, plugin), cause));
    }
  }
  if (problems.length > 0) {
    await instances.dispose();
    throw new StartupError(problems);
  }
  return {
    endpoints,
    globalHooks: globalHooks.map((each) => hooksFrom(each, instances)),
    instances,
  };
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
  return sources.length === 0 ? [] : inOrder(sources.map((each) => hooksFrom(each, instances)));
}

function endpointOf(registration: Registration, instances: Instances): Endpoint {
  const { classHooks, methodHooks, policies } = registration;
  return {
    registration,
    handler: handlerOf(registration, instances),
    call: withPolicies(callOf(registration, instances), policies),
    hooks: madeInOrder(classHooks, instances).concat(madeInOrder(methodHooks, instances)),
  };
}

function placeOf(type: Class, plugin: string | undefined): Place {
  return { plugin, file: fileOf(type), controller: type.name };
}

function failedToMake(place: Place, cause: unknown): StartupProblem {
  const message = `The class could not be made: ${describeCause(cause)}`;
  return { ...place, message, remedy: 'Mend its constructor, its onInit or resolve.', cause };
}
