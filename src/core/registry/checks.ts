import { idOf, isDefinition } from '../messages/definition';
import { isId, show } from '../messages/id';
import { isSchema } from '../messages/schema';
import { checkOptions, nearMiss } from '../options';
import type { Annotations, Mistake } from './declaration';
import type { Class } from './hooks';
import { describeCause } from '../messages/cause';

const IMPORT_CYCLE = 'If it is imported, look for a cycle of imports.';

function isOrder(order: unknown): boolean {
  return typeof order === 'number' && !Number.isNaN(order);
}

export function optionMistakes(
  owner: string,
  given: object | undefined,
  known: string[],
): Mistake[] {
  const found: Mistake[] = [];
  try {
    checkOptions(owner, given, known, (warning) =>
      found.push({ message: describeCause(warning), remedy: '', isWarning: true }),
    );
  } catch (error) {
    found.push({ message: describeCause(error), remedy: 'Correct the name.' });
  }
  return found;
}

const HOOKS = ['around', 'before', 'after'];
/** One slip away from a hook, but words in their own right, and so no proof of a slip. */
const WORDS = ['round', 'ground', 'abound', 'alter', 'aster', 'rafter'];

function methodsOf(object: object): string[] {
  const inherited = Object.getPrototypeOf(object) as object | null;
  if (!inherited) return [];
  const own = Object.entries(Object.getOwnPropertyDescriptors(object))
    .filter(([name, { value }]) => typeof value === 'function' && name !== 'constructor')
    .map(([name]) => name);
  return [...own, ...methodsOf(inherited)];
}

/** Another method calls it, or a leading underscore says so. */
function isHelper(name: string, hooks: Record<string, unknown>, methods: string[]): boolean {
  const isCaller = (method: string): boolean =>
    method !== name &&
    String(hooks[method])
      .match(/(?<=this\d*\.)[\w$]+/g)
      ?.includes(name) === true;
  return name.startsWith('_') || methods.some(isCaller);
}

/** What is wrong with an object that was given as hooks, or made from a class of hooks. */
export function hooksMistakes(value: unknown): Mistake[] {
  const hooks = Object(value ?? {}) as Record<string, unknown>;
  const found: Mistake[] = [];
  const warn = (message: string, remedy: string): unknown =>
    found.push({ message, remedy, isWarning: true });
  const absent = HOOKS.filter((name) => hooks[name] === undefined);
  const isLiteral = Object.getPrototypeOf(Object.getPrototypeOf(hooks) ?? hooks) === null;
  const methods = methodsOf(hooks);
  for (const name of methods.filter((each) => !HOOKS.includes(each))) {
    const [meant, message] = [nearMiss(name, absent), `Hooks have a method ${show(name)}.`];
    // A class has methods of its own as a matter of course.
    if ((!meant && !isLiteral) || isHelper(name, hooks, methods)) continue;
    const remedy = `Did you mean ${meant}? If not, rename it.`;
    if (!meant) warn(message, 'Only around, before and after are called.');
    else if (WORDS.includes(name)) warn(message, remedy);
    else found.push({ message, remedy });
  }
  for (const name of Object.keys(hooks)) {
    if (absent.includes(name)) warn(`The hook ${name} is undefined.`, IMPORT_CYCLE);
    else if (isLiteral && name !== 'order' && nearMiss(name, ['order'])) {
      warn(`Hooks have a field ${show(name)}.`, 'Did you mean order?');
    }
  }
  const given = HOOKS.filter((name) => !absent.includes(name));
  if (given.length === 0 || given.some((name) => typeof hooks[name] !== 'function')) {
    found.push({
      message: `Hooks were given as ${show(value)} without a function around, before or after.`,
      remedy: `Give { around?, before?, after? } or a class of that shape. ${IMPORT_CYCLE}`,
    });
  } else if (hooks.order !== undefined && !isOrder(hooks.order)) {
    found.push({ message: `Hooks have the order ${show(hooks.order)}.`, remedy: 'Give a number.' });
  }
  return found;
}

/** What would go wrong in silence when a class is made with `new`. */
export function classMistakes(type: Class, hasResolve: boolean): Mistake[] {
  const found: Mistake[] = [];
  let maker: Class = type;
  // A class with no constructor of its own passes its arguments on.
  while (maker.length === 0 && Object.getPrototypeOf(maker) !== Function.prototype) {
    if (/\bconstructor\s*\(/.test(Function.prototype.toString.call(maker))) break;
    maker = Object.getPrototypeOf(maker) as Class;
  }
  if (!hasResolve && maker.length > 0 && !isLibraryBase(maker, type)) {
    const message = 'Its constructor takes arguments, but it is made with none.';
    found.push({
      message,
      remedy: 'Give them defaults, or give the option resolve.',
      isWarning: true,
    });
  }
  for (const name of Object.getOwnPropertyNames(type.prototype ?? {})) {
    if (name === 'onInit' || !/^on_?init$/i.test(name)) continue;
    found.push({
      message: `It has a method ${name}.`,
      remedy: 'Did you mean onInit?',
      isWarning: true,
    });
  }
  return found;
}

/** The arguments of an old-style base, such as `EventEmitter`, are commonly optional. */
function isLibraryBase(maker: Class, type: Class): boolean {
  return maker !== type && !/^class\b/.test(Function.prototype.toString.call(maker));
}

function checkRoute({ target, order }: Annotations['routes'][number], found: Mistake[]): void {
  const id = idOf(target);
  if (!isId(id)) {
    found.push({
      message: `The id is ${show(id)}, which is not valid.`,
      remedy: `Give a safe integer, a non-empty string or a definition, as in @MessageId(100). ${IMPORT_CYCLE}`,
    });
  }
  if (!isOrder(order)) {
    found.push({ message: `The order is ${show(order)}.`, remedy: 'Give a number.' });
  }
  if (!isDefinition(target)) return;
  for (const side of target.lost ?? []) {
    const message = `The ${side} of the definition ${show(id)} is undefined, so nothing checks it.`;
    found.push({
      message,
      remedy: `Give a schema, or leave it out. ${IMPORT_CYCLE}`,
      isWarning: true,
    });
  }
  for (const side of ['input', 'output', 'item'] as const) {
    if (target[side] === undefined || isSchema(target[side])) continue;
    found.push({
      message: `The ${side} of the definition ${show(id)} is no Standard Schema.`,
      remedy: 'Give a schema from a library such as Zod, Valibot or ArkType.',
    });
  }
}

/** All that can be found wrong with one class's or method's decorators without making anything. */
export function mistakesIn(annotations: Annotations): Mistake[] {
  const found = annotations.mistakes.slice();
  annotations.routes.forEach((route) => checkRoute(route, found));
  if (annotations.validators.length + annotations.hooks.length === 0) return found;
  for (const validator of annotations.validators) {
    if (isSchema(validator) || typeof validator === 'function') continue;
    found.push({
      message: `@Validate got ${show(validator)}.`,
      remedy: `Give a Standard Schema or a function of the payload. ${IMPORT_CYCLE}`,
    });
  }
  for (const hooks of annotations.hooks) {
    if (typeof hooks !== 'function') found.push(...hooksMistakes(hooks));
  }
  return found;
}
