import type { StandardSchemaV1 } from '@standard-schema/spec';

// Zod's Standard Schema tries each value synchronously first. When it meets a promise it drops it
// and starts again, so an async refinement runs twice, and one that rejects ends the process.
// Schemas that may hold one go through Zod's own async parse instead.

type SchemaResult = StandardSchemaV1.Result<unknown>;

interface ZodSchema extends StandardSchemaV1 {
  _zod?: { def: object };
  safeParseAsync?(value: unknown): Promise<{ data?: unknown; error?: SchemaResult }>;
}

const USERS_CODE: unknown[] = ['custom', 'transform', 'lazy', 'promise'];

function holdsUsersCode(part: unknown, seen: Set<unknown>): boolean {
  if (typeof part !== 'object' || part === null || seen.has(part)) return false;
  seen.add(part);
  const definition = ((part as ZodSchema)._zod?.def ?? part) as Record<string, unknown>;
  const { type, check, transform } = definition;
  if (USERS_CODE.includes(type) || check === 'custom' || typeof transform === 'function')
    return true;
  // Reading a default would run the function that makes it.
  return Object.keys(definition).some(
    (key) => key !== 'defaultValue' && holdsUsersCode(definition[key], seen),
  );
}

function mayBeAsync(schema: ZodSchema): boolean {
  try {
    return holdsUsersCode(schema, new Set());
  } catch {
    return true; // A getter in a shape names something that is not there yet.
  }
}

/** A safe way to validate with a Zod schema that needs one. */
export function zodParser(
  schema: ZodSchema,
): ((value: unknown) => Promise<SchemaResult>) | undefined {
  const parse = schema['~standard'].vendor === 'zod' && schema.safeParseAsync?.bind(schema);
  // Zod 3 does not show what a schema holds.
  if (!parse || (schema._zod && !mayBeAsync(schema))) return undefined;
  return async (value) => {
    const { data, error } = await parse(value);
    return error ?? { value: data };
  };
}
