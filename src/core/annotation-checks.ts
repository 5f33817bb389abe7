import type { Annotations, Mistake } from './declaration';
import { idOf, isDefinition } from './definition';
import { isId, show } from './id';
import type { Hooks } from './message-context';
import { isSchema } from './schema';

const IMPORT_CYCLE = 'If it is imported, look for a cycle of imports.';

function isOrder(order: unknown): boolean {
  return typeof order === 'number' && !Number.isNaN(order);
}

/** What is wrong with an object that was given as hooks, or made from a class of hooks. */
export function hooksMistake(value: unknown): Mistake | undefined {
  const hooks = (value ?? {}) as Record<keyof Hooks, unknown>;
  const given = [hooks.around, hooks.before, hooks.after].filter((hook) => hook !== undefined);
  if (given.length === 0 || given.some((hook) => typeof hook !== 'function')) {
    return {
      message: `Hooks were given as ${show(value)} without a function around, before or after.`,
      remedy: `Give { around?, before?, after? } or a class of that shape. ${IMPORT_CYCLE}`,
    };
  }
  if (hooks.order === undefined || isOrder(hooks.order)) return undefined;
  return { message: `Hooks have the order ${show(hooks.order)}.`, remedy: 'Give a number.' };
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
  for (const side of ['input', 'output'] as const) {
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
    const mistake = typeof hooks === 'function' ? undefined : hooksMistake(hooks);
    if (mistake) found.push(mistake);
  }
  return found;
}
