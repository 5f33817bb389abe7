import type { Class, Hooks, HooksSource } from '../messages/context';
import { classMistakes, hooksMistakes } from '../registry/checks';
import { fileOf } from '../registry/declaration';
import { record, type Registration, type Registry } from '../registry/registry';
import {
  describeCause,
  describePlace,
  StartupError,
  type Place,
  type StartupProblem,
} from '../registry/startup-error';
import { warning, type Report } from '../report';
import type { Lifecycle } from '../scopes/lifecycle';
import { Instances } from '../scopes/session-scope';
import { callOf, checkedMethod, type Call, type Method } from './handler-step';

/** A registration whose instances exist. It lacks only the global hooks, which may change. */
export interface Endpoint {
  registration: Registration;
  instance: object | undefined;
  method: Method | undefined;
  call: Call;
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

/** Reports the warnings, and throws the problems. */
export function heed({ problems, warnings }: Registry, report: Report): void {
  for (const each of warnings.splice(0)) {
    const place = describePlace(each);
    report(warning(`${place && `${place}: `}${each.message} ${each.remedy}`.trimEnd()));
  }
  if (problems.length > 0) throw new StartupError(problems);
}

/** Makes every singleton and hook class. If anything is wrong, disposes them and lists it all. */
export async function startPlugin(
  plugin: string | undefined,
  registry: Registry,
  globalHooks: readonly HooksSource[],
  { lifecycle, report }: { lifecycle: Lifecycle; report: Report },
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
  for (const registration of problems.length > 0 ? [] : registry.registrations) {
    try {
      endpoints.push(endpointOf(registration, instances));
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

function endpointOf(registration: Registration, instances: Instances): Endpoint {
  const { info, type, member, classHooks, methodHooks, policies } = registration;
  const instance = info.scope === 'singleton' ? instances.singleton(type) : undefined;
  return {
    registration,
    instance,
    // Reflect.get, since V8 would make a cache entry for each of thousands of names that is read once.
    method: instance && checkedMethod(Reflect.get(instance, member), member),
    // The policy that is written first is the outermost.
    call: policies.reduceRight(
      (next, each) => each.wrap(next, info),
      callOf(registration, instances),
    ),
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
