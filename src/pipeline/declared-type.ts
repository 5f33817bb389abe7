import { show } from '../core/messages/id';
import {
  isSchema,
  plainIssues,
  summarise,
  validatorOf,
  type Schema,
  type SchemaResult,
} from '../core/messages/schema';
import { isThenable } from '../core/messages/thenable';

export type Constructor =
  (abstract new (...parameters: never[]) => unknown) | BigIntConstructor | SymbolConstructor;

/** What one side of a declared stage allows. */
export interface Side {
  type: Constructor | Schema | undefined;
  nullable: boolean;
}

const MISMATCH = Symbol.for('pigeonhole.pipeline-mismatch');

/** A value of the wrong type. Trying again would give the same, so it is never retried. */
export function mismatch(message: string): TypeError {
  return Object.defineProperty(new TypeError(message), MISMATCH, { value: true });
}

export function isMismatch(error: unknown): boolean {
  return typeof error === 'object' && error !== null && MISMATCH in error;
}

// By name, because a test runner's sandbox and its host each have their own built-ins.
const PRIMITIVES = new Set(['String', 'Number', 'Boolean', 'BigInt', 'Symbol']);

function isInstance(value: unknown, type: Constructor): boolean {
  if (PRIMITIVES.has(type.name)) return typeof value === type.name.toLowerCase();
  if (type === Array) return Array.isArray(value);
  if (type === Object) return typeof value === 'object' || typeof value === 'function';
  return value instanceof type;
}

function describeValue(value: unknown): string {
  const name: unknown = (value as object).constructor?.name;
  return typeof name === 'string' && name !== '' ? name : typeof value;
}

/** Returns the value, or what a schema parsed it to, or a promise of that. Throws if it is refused. */
export function checkValue(value: unknown, { type, nullable }: Side, side: string): unknown {
  const isAbsent = value === null || value === undefined;
  if (isAbsent && nullable) return value;
  if (isSchema(type)) {
    const accept = (result: SchemaResult): unknown => {
      if (!result.issues) return result.value;
      throw mismatch(
        `its ${side} does not fit its schema: ${summarise(plainIssues(result.issues))}`,
      );
    };
    const result = validatorOf(type).validate(value);
    return isThenable(result) ? result.then(accept) : accept(result);
  }
  if (isAbsent)
    throw mismatch(`its ${side} is ${show(value)}: mark that side nullable to allow it`);
  if (type === undefined || isInstance(value, type)) return value;
  throw mismatch(`its ${side} is of type ${describeValue(value)}, but it declares ${type.name}`);
}

/** The two types' names if no value can be both. What a schema allows is known only as values pass. */
export function clash(
  output: Side | undefined,
  input: Side | undefined,
): [string, string] | undefined {
  const [given, taken] = [output?.type, input?.type];
  if (!given || !taken || given === taken || isSchema(given) || isSchema(taken)) return undefined;
  const mayFit =
    !PRIMITIVES.has(given.name) &&
    !PRIMITIVES.has(taken.name) &&
    (given.prototype instanceof taken || taken.prototype instanceof given);
  return mayFit ? undefined : [given.name, taken.name];
}
