import type { Branded } from '../messages/brand';
import type { RouteInfo } from '../messages/context';
import { idOf, isDefinition } from '../messages/definition';
import { canonical, isId, show, type Id } from '../messages/id';
import { isOwnEvent } from '../messages/own-events';
import { isSchema, type Schema } from '../messages/schema';
import type { Awaitable } from '../messages/thenable';
import { mistakesIn } from './checks';
import {
  fileOf,
  lineageOf,
  ownDeclaration,
  type Annotations,
  type Declaration,
  type JobRecord,
  type PolicyRecord,
  type ScheduleRecord,
} from './declaration';
import { record, type Findings } from './findings';
import type { Class, HooksSource } from './hooks';
import { KEYED_STREAM, keyedIn, type Keyed } from './keyed';
import { describePlace, type Place, type StartupProblem } from './startup-error';

export type Rule = (payload: unknown) => Awaitable<unknown>;

/** Most of a route's lists are empty, and making each would be much of start-up's work. */
const NONE: never[] = [];

type Writable<T> = { -readonly [Key in keyof T]: T[Key] };

/** One id on one method, with all that its class and its ancestors declare for it. */
export interface Registration {
  info: RouteInfo;
  type: Class;
  member: string | symbol;
  order: number;
  schemas: Schema[];
  rules: Rule[];
  /** The first of `schemas`, if it is the definition's. */
  input: Schema | undefined;
  output: Schema | undefined;
  item: Schema | undefined;
  classHooks: HooksSource[];
  methodHooks: HooksSource[];
  /** The outermost first. */
  policies: PolicyRecord[];
  job: JobRecord | undefined;
  schedule: ScheduleRecord | undefined;
  keyed: Keyed | undefined;
}

export interface Registry extends Findings {
  controllers: Class[];
  singletons: Class[];
  registrations: Registration[];
}

/** Reads the metadata of some classes, once. `handlerOf` finds a route that they must not claim. */
export function readRegistry(
  classes: Iterable<unknown>,
  plugin?: string,
  handlerOf?: (id: Id) => RouteInfo | undefined,
): Registry {
  const registry: Registry = {
    controllers: [],
    singletons: [],
    registrations: [],
    problems: [],
    warnings: [],
  };
  for (const type of new Set(classes)) readController(type, plugin, registry);
  registry.problems.push(...takenIds(registry.registrations, handlerOf));
  return registry;
}

/** A problem for each handler whose id an earlier one has, or one that `handlerOf` finds. */
export function takenIds(
  registrations: Registration[],
  handlerOf?: (id: Id) => RouteInfo | undefined,
): StartupProblem[] {
  const problems: StartupProblem[] = [];
  const owners = new Map<Id, RouteInfo>();
  const claim = (route: RouteInfo): void => {
    if (route.listener) return;
    const key = canonical(route.id);
    const owner = owners.get(key) ?? handlerOf?.(key);
    if (owner) problems.push(duplicateProblem(route, owner));
    else owners.set(key, route);
  };
  registrations.forEach(({ info }) => claim(info));
  return problems;
}

function duplicateProblem(route: RouteInfo, owner: RouteInfo): StartupProblem {
  const { id, plugin, file, controller, method } = route;
  const message = `The id ${show(id)} already has a handler: ${describePlace(owner)}.`;
  return { plugin, file, controller, method, message, remedy: 'Give one of the two another id.' };
}

export function missingMessageType(
  declaration: Declaration | undefined,
  place: Place,
): StartupProblem {
  const methods = [...(declaration?.members.keys() ?? [])].map(String).join(', ');
  return {
    ...place,
    method: methods || undefined,
    message: 'The class lacks @MessageType, so none of its handlers would be reached.',
    remedy: 'Put @MessageType on the class.',
  };
}

function readController(value: unknown, plugin: string | undefined, registry: Registry): void {
  if (typeof value !== 'function') {
    const message = `A controller was given as ${show(value)}.`;
    const remedy = 'Give the class itself, or what scanControllers(folder) resolves to.';
    registry.problems.push({ plugin, message, remedy });
    return;
  }
  const type = value as Class;
  // First, since it gives a nameless replacement the name of the class that it replaced.
  const own = ownDeclaration(type);
  const [file, controller] = [fileOf(type), type.name];
  const place = { plugin, file, controller };
  if (!own?.scope) return void registry.problems.push(missingMessageType(own, place));
  registry.controllers.push(type);
  if (own.scope === 'singleton') registry.singletons.push(type);

  const lineage = lineageOf(type);
  const shared = lineage.map((declaration) => declaration.own).reduce(combine);
  const classMistakes = mistakesIn(shared);
  const keyed = keyedIn(own, lineage, classMistakes);
  record(registry, place, classMistakes);

  const { scope } = own;
  membersOf(lineage).forEach((annotations, member) => {
    const method = String(member);
    const mistakes = mistakesIn(annotations);
    if (annotations.routes.length === 0 && mistakes.every(({ isWarning }) => isWarning)) {
      const message = 'The method has hooks, validation or policies, but no id, so they never run.';
      mistakes.push({ message, remedy: 'Add @MessageId or @MessageListener.' });
    }
    if (
      (annotations.job ?? annotations.schedule) &&
      annotations.routes.some(({ listener }) => listener)
    ) {
      const message = '@Job and @Schedule are for a handler, and this is a listener.';
      mistakes.push({
        message,
        remedy: 'Move the work to a @MessageId, and have the listener enqueue it.',
      });
    }
    if (
      keyed &&
      (isGenerator(type, member) || annotations.routes.some(({ target }) => isStream(target)))
    )
      mistakes.push(KEYED_STREAM);
    if (mistakes.length > 0) record(registry, { ...place, method }, mistakes);

    const validators = joined(shared.validators, annotations.validators);
    const policies = joined(shared.policies, annotations.policies);
    for (const { target, listener, order } of annotations.routes) {
      const id = idOf(target);
      if (!isId(id)) continue;
      const definition = isDefinition(target) ? target : undefined;
      const info: Writable<RouteInfo> = { id, controller, method, scope, file };
      if (listener) info.listener = true;
      else if (isStream(target) || isGenerator(type, member)) info.stream = true;
      if (shared.isInternal || annotations.isInternal || isOwnEvent(id)) info.internal = true;
      if (keyed) info.keyed = keyed.name;
      if (plugin !== undefined) info.plugin = plugin;
      const checks = definition?.input ? [definition.input, ...validators] : validators;
      registry.registrations.push({
        info: Object.freeze(info),
        type,
        member,
        order,
        schemas: checks.length === 0 ? NONE : checks.filter(isSchema),
        rules: validators.length === 0 ? NONE : validators.filter(isRule),
        input: definition?.input,
        output: listener ? undefined : definition?.output,
        item: listener ? undefined : definition?.item,
        classHooks: shared.hooks as HooksSource[],
        methodHooks: annotations.hooks as HooksSource[],
        policies,
        job: annotations.job,
        schedule: annotations.schedule,
        keyed,
      });
    }
  });
}

/** An override with an id of its own starts afresh; one without adds to what it inherits. */
function membersOf(lineage: Declaration[]): Map<string | symbol, Annotations> {
  if (lineage.length === 1) return (lineage[0] as Declaration).members;
  const members = new Map(lineage[0]?.members);
  for (const declaration of lineage.slice(1)) {
    for (const [member, own] of declaration.members) {
      const inherited = own.routes.length === 0 ? members.get(member) : undefined;
      members.set(member, inherited ? combine(inherited, own) : own);
    }
  }
  return members;
}

function isStream(target: unknown): boolean {
  return isDefinition(target) && 'item' in target;
}

function isGenerator(type: Class, member: string | symbol): boolean {
  try {
    // A getter that binds the method may keep it on its receiver, so that is not the prototype.
    const prototype = type.prototype as object;
    const method = Reflect.get(prototype, member, Object.create(prototype)) as Branded;
    return method?.[Symbol.toStringTag] === 'AsyncGeneratorFunction';
  } catch {
    return false; // Another decorator has made it a getter that needs an instance.
  }
}

function isRule(validator: unknown): validator is Rule {
  return !isSchema(validator);
}

/** Most lists are empty, and copying them would be much of start-up's work. */
function joined<T>(first: T[], second: T[]): T[] {
  return first.length === 0 ? second : first.concat(second);
}

function combine(first: Annotations, second: Annotations): Annotations {
  return {
    routes: first.routes.concat(second.routes),
    validators: first.validators.concat(second.validators),
    hooks: first.hooks.concat(second.hooks),
    policies: first.policies.concat(second.policies),
    mistakes: first.mistakes.concat(second.mistakes),
    isInternal: first.isInternal ?? second.isInternal,
    job: second.job ?? first.job,
    schedule: second.schedule ?? first.schedule,
  };
}
