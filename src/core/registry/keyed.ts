import type { RouteInfo } from '../messages/context';
import { show } from '../messages/id';
import { siteOf } from './both-modes';
import { optionMistakes } from './checks';
import type { Declaration, KeyedRecord, Mistake } from './declaration';
import type { Class } from './hooks';
import { describePlace, type StartupProblem } from './startup-error';

/** A keyed controller, with the stored fields of its ancestors too. */
export interface Keyed extends KeyedRecord {
  readonly fields: readonly string[];
}

/** Decorates a field, as a standard decorator or with `experimentalDecorators`. */
export interface StoredDecorator {
  (
    field: unknown,
    context: { kind: 'field' | 'accessor'; name: string; static: false; private: false },
  ): void;
  (prototype: object, name: string): void;
}

/** What the member is, when it is no public field of an instance. */
function unfitForStoring(target: unknown, site: unknown): string | undefined {
  if (site === undefined) return 'a class';
  if (typeof site === 'object') {
    const context = site as DecoratorContext;
    if (context.kind !== 'field' && context.kind !== 'accessor') return `a ${context.kind}`;
    if (context.private) return 'a private field';
    return context.static ? 'a static field' : unfitName(context.name);
  }
  if (typeof target === 'function') return 'a static member';
  const written = Object.getOwnPropertyDescriptor(target, site as string | symbol);
  if (written && !(written.get && written.set)) return 'a member that is no field';
  return unfitName(site);
}

function unfitName(name: unknown): string | undefined {
  return typeof name === 'symbol' ? 'a field that is named by a symbol' : undefined;
}

/**
 * Makes a field of a keyed controller a part of its key's state.
 *
 * Example: `@Stored players: string[] = [];`
 */
export const Stored = ((target?: unknown, site?: unknown): unknown => {
  if (target === undefined && site === undefined) return Stored;
  const [{ declaration, member }, unfit] = [siteOf(target, site), unfitForStoring(target, site)];
  if (unfit === undefined) return void (declaration.stored ??= []).push(String(member));
  return void declaration.own.mistakes.push({
    message: `@Stored is on ${member === undefined ? '' : `${String(member)}, `}${unfit}.`,
    remedy:
      "Put it on a field of the instance. TypeScript's word private is allowed, and # is not.",
  });
}) as StoredDecorator & (() => StoredDecorator);

export function keyedOptionMistakes(options: KeyedRecord): Mistake[] {
  const found = optionMistakes('@MessageType', options, ['scope', 'name', 'key']);
  const { name, key } = options;
  if (typeof name !== 'string' || name === '') {
    const remedy = "Give it a name for its state in the store, such as name: 'table'.";
    found.push({ message: `The keyed controller's name is ${show(name)}.`, remedy });
  }
  if (typeof key !== 'function') {
    const remedy = 'Give a function of the payload and the context, such as ({ table }) => table.';
    found.push({ message: `The keyed controller's key is ${show(key)}.`, remedy });
  }
  return found;
}

/** `undefined` for a class of another scope. What does not fit goes to `mistakes`. */
export function keyedIn(
  own: Declaration,
  lineage: readonly Declaration[],
  mistakes: Mistake[],
): Keyed | undefined {
  const fields = [...new Set(lineage.flatMap(({ stored }) => stored ?? []))];
  if (own.keyed && fields.length === 0) {
    const message = 'The keyed controller has no stored field.';
    mistakes.push({ message, remedy: 'Put @Stored on each field that is to be kept.' });
  } else if (!own.keyed && fields.length > 0) {
    const message = `@Stored is on ${fields.join(', ')}, but the scope ${show(own.scope)} stores nothing.`;
    mistakes.push({ message, remedy: "Give @MessageType { scope: 'keyed', name, key }." });
  }
  return own.keyed && { ...own.keyed, fields };
}

export const KEYED_STREAM: Mistake = {
  message:
    'A keyed controller cannot give a stream, which would hold its key for as long as it runs.',
  remedy: 'Stream from a controller of another scope, which may ask this one for its state.',
};

interface Route {
  readonly info: RouteInfo;
  readonly type: Class;
}

/** A problem for each keyed class whose name an earlier one has, or one of `others`. */
export function takenNames(
  routes: readonly Route[],
  others: () => readonly Route[],
): StartupProblem[] {
  const isKeyed = ({ info }: Route): boolean => info.keyed !== undefined;
  const own = routes.filter(isKeyed);
  if (own.length === 0) return [];
  const owners = new Map(
    others()
      .filter(isKeyed)
      .map((route) => [route.info.keyed, route]),
  );
  const problems = new Map<Class, StartupProblem>();
  for (const route of own) {
    const { keyed, plugin, file, controller } = route.info;
    const owner = owners.get(keyed) ?? route;
    owners.set(keyed, owner);
    if (owner.type === route.type) continue;
    const message = `The state ${show(keyed)} already has a controller: ${describePlace({ ...owner.info, method: undefined })}.`;
    const remedy = 'Give one of the two another name.';
    problems.set(route.type, { plugin, file, controller, message, remedy });
  }
  return [...problems.values()];
}
