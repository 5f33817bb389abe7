import type { StandardSchemaV1 } from '@standard-schema/spec';
import { isThenable, type Awaitable } from './thenable';

// Zod's Standard Schema tries each value synchronously first. When it meets a promise it drops it
// and starts again, so an async refinement runs twice, and one that rejects ends the process.
// Schemas that may hold one are run once instead, in the mode in which Zod waits for promises.

type SchemaResult = StandardSchemaV1.Result<unknown>;

type Definition = Record<string, unknown>;

interface Payload {
  value: unknown;
  issues: unknown[];
}

interface ZodSchema extends StandardSchemaV1 {
  _zod?: { run(payload: Payload, options: { async: true }): Awaitable<Payload> };
  clone?(): ZodSchema;
  safeParseAsync?(value: unknown): Promise<{ data?: unknown; error?: SchemaResult }>;
}

/**
 * The kinds of schema and check that wait for nothing themselves, in lower case and without Zod 3's
 * prefix. A kind that is not listed, such as another library's, is taken to be async.
 */
const SYNCHRONOUS = new Set(
  `any array bigint boolean branded catch date default discriminatedunion enum file function int
  intersection literal map nan nativeenum never nonoptional null nullable number object optional
  pipe pipeline prefault readonly record set string success symbol template_literal tuple
  undefined union unknown void
  bigint_format describe greater_than length_equals less_than max_length max_size meta mime_type
  min_length min_size multiple_of number_format overwrite properties property size_equals
  string_format`.split(/\s+/),
);

/** Zod 4 keeps it in `_zod.def`, and Zod 3 in `_def`. */
function definitionOf(part: unknown): Definition | undefined {
  const { _zod, _def } = (part ?? {}) as { _zod?: { def?: Definition }; _def?: Definition };
  return _zod?.def ?? _def;
}

/** What may be a schema or a check. A shape's keys are the user's, and mean nothing here. */
function partsOf(definition: Definition): unknown[] {
  return Object.keys(definition).flatMap((key) => {
    // Reading a default would run the function that makes it.
    if (key === 'defaultValue') return [];
    const value = definition[key];
    if (key !== 'shape') return value;
    const shape = (typeof value === 'function' ? (value as () => unknown)() : value) as object;
    return Reflect.ownKeys(shape).map((field): unknown => Reflect.get(shape, field));
  });
}

function holdsAsyncKind(part: unknown, seen: Set<unknown>): boolean {
  const definition = definitionOf(part);
  if (!definition || seen.has(part)) return false;
  seen.add(part);
  const kind = String(definition.typeName ?? definition.check ?? definition.type);
  if (!SYNCHRONOUS.has(kind.replace(/^Zod/, '').toLowerCase())) return true;
  // A codec is a pipe with a function in the middle.
  if (definition.transform) return true;
  return partsOf(definition).some((each) => holdsAsyncKind(each, seen));
}

function mayBeAsync(schema: ZodSchema): boolean {
  try {
    return !definitionOf(schema) || holdsAsyncKind(schema, new Set());
  } catch {
    return true; // A getter in a shape names something that is not there yet.
  }
}

type Parser = (value: unknown) => Awaitable<SchemaResult>;

/**
 * Zod 4's `safeParseAsync` always gives a promise, which would let later messages overtake. The
 * step inside it gives one only if the user's code did.
 */
function directParser(schema: ZodSchema): Parser | undefined {
  const { _zod: internals } = schema;
  const wording = typeof internals?.run === 'function' ? schema.clone?.() : undefined;
  const wordingInternals = wording?._zod;
  if (!internals || !wordingInternals) return undefined;
  const finish = (parsed: Payload): Awaitable<SchemaResult> => {
    if (parsed.issues.length === 0) return { value: parsed.value };
    // Only a parse puts issues into words, so a copy of the schema is made to find these.
    wordingInternals.run = (): Payload => parsed;
    return wording['~standard'].validate(undefined);
  };
  return (value) => {
    const parsed = internals.run({ value, issues: [] }, { async: true });
    return isThenable(parsed) ? Promise.resolve(parsed).then(finish) : finish(parsed);
  };
}

/** A safe way to validate with a Zod schema that needs one. */
export function zodParser(schema: ZodSchema): Parser | undefined {
  const parse = schema['~standard'].vendor === 'zod' && schema.safeParseAsync?.bind(schema);
  if (!parse || !mayBeAsync(schema)) return undefined;
  const parseLater: Parser = async (value) => {
    const { data, error } = await parse(value);
    return error ?? { value: data };
  };
  return directParser(schema) ?? parseLater;
}
