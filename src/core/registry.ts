import { mistakesIn } from './annotation-checks';
import {
  fileOf,
  lineageOf,
  ownDeclaration,
  type Annotations,
  type Declaration,
} from './declaration';
import { idOf, isDefinition } from './definition';
import { isId, respelled, show, type Id } from './id';
import type { Class, HooksSource, RouteInfo } from './message-context';
import type { ExecutionPolicy } from './policies/policy';
import { isSchema, type Schema } from './schema';
import { describePlace, type Place, type StartupProblem } from './startup-error';
import type { Awaitable } from './thenable';

export type Rule = (payload: unknown) => Awaitable<unknown>;

type Writable<T> = { -readonly [Key in keyof T]: T[Key] };

/** One id on one method, with all that its class and its ancestors declare for it. */
export interface Registration {
  info: RouteInfo;
  type: Class;
  member: string | symbol;
  order: number;
  schemas: Schema[];
  rules: Rule[];
  output: Schema | undefined;
  classHooks: HooksSource[];
  methodHooks: HooksSource[];
  policies: ExecutionPolicy[];
}

export interface Registry {
  singletons: Class[];
  registrations: Registration[];
  problems: StartupProblem[];
}

/** Reads the metadata of some classes, once. `taken` holds the routes that they must not claim. */
export function readRegistry(
  classes: Iterable<unknown>,
  plugin?: string,
  taken: readonly RouteInfo[] = [],
): Registry {
  const registry: Registry = { singletons: [], registrations: [], problems: [] };
  for (const type of new Set(classes)) readController(type, plugin, registry);
  const owners = new Map<Id, RouteInfo>();
  const claim = (route: RouteInfo): void => {
    if (route.listener) return;
    const key = typeof route.id === 'number' ? route.id : (respelled(route.id) ?? route.id);
    const owner = owners.get(key);
    if (owner) registry.problems.push(duplicateProblem(route, owner));
    else owners.set(key, route);
  };
  taken.forEach(claim);
  registry.registrations.forEach(({ info }) => claim(info));
  return registry;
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
  const [file, controller] = [fileOf(type), type.name];
  const place = { plugin, file, controller };
  const own = ownDeclaration(type);
  if (!own?.scope) return void registry.problems.push(missingMessageType(own, place));
  if (own.scope === 'singleton') registry.singletons.push(type);

  const lineage = lineageOf(type);
  const shared = lineage.map((declaration) => declaration.own).reduce(combine);
  for (const mistake of mistakesIn(shared)) registry.problems.push({ ...place, ...mistake });

  const { scope } = own;
  membersOf(lineage).forEach((annotations, member) => {
    const method = String(member);
    const mistakes = mistakesIn(annotations);
    if (annotations.routes.length === 0 && mistakes.length === 0) {
      const message = 'The method has hooks, validation or policies, but no id, so they never run.';
      mistakes.push({ message, remedy: 'Add @MessageId or @MessageListener.' });
    }
    mistakes.forEach((mistake) => registry.problems.push({ ...place, method, ...mistake }));

    const validators = joined(shared.validators, annotations.validators);
    const policies = joined(shared.policies, annotations.policies);
    for (const { target, listener, order } of annotations.routes) {
      const id = idOf(target);
      if (!isId(id)) continue;
      const definition = isDefinition(target) ? target : undefined;
      const info: Writable<RouteInfo> = { id, controller, method, scope, file };
      if (listener) info.listener = true;
      if (plugin !== undefined) info.plugin = plugin;
      const checks = definition?.input ? [definition.input, ...validators] : validators;
      registry.registrations.push({
        info: Object.freeze(info),
        type,
        member,
        order,
        schemas: checks.filter(isSchema),
        rules: validators.filter(isRule),
        output: listener ? undefined : definition?.output,
        classHooks: shared.hooks as HooksSource[],
        methodHooks: annotations.hooks as HooksSource[],
        policies: policies as ExecutionPolicy[],
      });
    }
  });
}

/** An override with an id of its own starts afresh; one without adds to what it inherits. */
function membersOf(lineage: Declaration[]): Map<string | symbol, Annotations> {
  const members = new Map(lineage[0]?.members);
  for (const declaration of lineage.slice(1)) {
    for (const [member, own] of declaration.members) {
      const inherited = own.routes.length === 0 ? members.get(member) : undefined;
      members.set(member, inherited ? combine(inherited, own) : own);
    }
  }
  return members;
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
  };
}
