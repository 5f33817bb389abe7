import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Awaitable } from './thenable';
import { zodParser } from './zod';

export type Schema = StandardSchemaV1;
export type SchemaResult = StandardSchemaV1.Result<unknown>;

/** One thing that is wrong with a payload, as `INVALID_PAYLOAD` lists it in `data.issues`. */
export interface Issue {
  path: (string | number)[];
  message: string;
}

/** Keeps the answer to a large, bad payload from being larger still. */
const MOST_ISSUES = 100;

/** ArkType's schemas are functions, so ask this before taking a function for anything else. */
export function isSchema(value: unknown): value is Schema {
  return typeof (value as Partial<Schema> | undefined)?.['~standard']?.validate === 'function';
}

interface Validator {
  validate(value: unknown): Awaitable<SchemaResult>;
}

const validators = new WeakMap<Schema, Validator>();

export function validatorOf(schema: Schema): Validator {
  const known = validators.get(schema);
  if (known) return known;
  const validate = zodParser(schema);
  const validator = validate ? { validate } : schema['~standard'];
  validators.set(schema, validator);
  return validator;
}

/** Reduces a validator's issues to plain data, without the input that some attach to them. */
export function plainIssues(issues: readonly StandardSchemaV1.Issue[]): Issue[] {
  const plain: Issue[] = [];
  for (const issue of issues) {
    const path: Issue['path'] = [];
    for (const segment of issue.path ?? []) {
      const key = typeof segment === 'object' ? segment.key : segment;
      path.push(typeof key === 'number' || typeof key === 'string' ? key : String(key));
    }
    if (plain.push({ path, message: issue.message }) === MOST_ISSUES) break;
  }
  return plain;
}

/** The first issue in words, and how many follow. */
export function summarise(issues: readonly Issue[]): string {
  const first = issues[0];
  if (!first) return 'the schema refused it';
  let where = '';
  for (const key of first.path) where += where === '' ? key : `.${key}`;
  const text = where === '' ? first.message : `${where}: ${first.message}`;
  return issues.length > 1 ? `${text} (and ${issues.length - 1} more)` : text;
}
