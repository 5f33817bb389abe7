import type { StandardJSONSchemaV1 } from '@standard-schema/spec';
import { backendOf } from '../../core/dispatch/backend';
import type { FrontController } from '../../core/dispatch/front-controller';
import type { Schema } from '../../core/messages/schema';
import { checkOptions } from '../../core/options';
import type { Registration } from '../../core/registry/registry';
import { isRecord } from '../json';
import { ComponentSchemas, type JsonSchema } from './openrpc-schemas';

/** `undefined` if the library offers no JSON Schema, or cannot put this schema in one. */
export function jsonSchemaOf(
  schema: Schema | undefined,
  side: 'input' | 'output',
): JsonSchema | undefined {
  const standard = schema?.['~standard'] as Partial<StandardJSONSchemaV1.Props> | undefined;
  // Or else one date or transform in a Zod object would hide all its other fields.
  const libraryOptions = standard?.vendor === 'zod' ? { unrepresentable: 'any' } : undefined;
  try {
    const converted = { ...standard?.jsonSchema?.[side]({ target: 'draft-07', libraryOptions }) };
    delete converted.$schema;
    return standard?.jsonSchema && converted;
  } catch {
    return undefined;
  }
}

/** The schemas that a value must all fit, seen through references and `allOf`. */
function conjunctsOf(schema: unknown, components: ComponentSchemas): JsonSchema[] {
  const found = new Set<JsonSchema>();
  const visit = (part: unknown): void => {
    if (!isRecord(part) || found.has(part)) return;
    found.add(part);
    visit(components.find(part.$ref));
    if (Array.isArray(part.allOf)) part.allOf.forEach(visit);
  };
  visit(schema);
  return [...found];
}

/** OpenRPC lists parameters one by one, so only an object's fields can be told as such. */
function parametersOf(payload: JsonSchema | undefined, components: ComponentSchemas): object {
  const parts = conjunctsOf(payload, components);
  const hasChoices = parts.some(({ anyOf, oneOf }) => anyOf ?? oneOf);
  if (!parts.some(({ properties }) => isRecord(properties)))
    return { params: [], 'x-payload': payload };
  const required = parts.flatMap((part) => part.required);
  const fields = new Map<string, unknown>();
  for (const [name, schema] of parts.flatMap((part) => Object.entries(part.properties ?? {})))
    fields.set(name, fields.has(name) ? { allOf: [fields.get(name), schema] } : schema);
  const params = [...fields]
    .map(([name, schema]) => ({ name, required: required.includes(name), schema }))
    // The specification wants the optional ones last.
    .sort((first, second) => Number(second.required) - Number(first.required));
  return { paramStructure: 'by-name', params, ...(hasChoices && { 'x-payload': payload }) };
}

/** A plain call of a stream gets its items as an array. */
function resultOf(schema: object, isStream: true | undefined): object {
  if (!isStream) return { result: { name: 'result', schema } };
  return { result: { name: 'result', schema: { type: 'array', items: schema } }, 'x-stream': true };
}

/**
 * Describes a front controller's handlers as an OpenRPC document, with JSON Schemas where the
 * validator offers Standard JSON Schema.
 */
export function openRpcDocument(
  front: FrontController,
  options: { title?: string; version?: string } = {},
): Record<string, unknown> {
  checkOptions('openRpcDocument', options, ['title', 'version'], backendOf(front).report);
  const { title = 'Pigeonhole', version = '0.0.0' } = options;
  const components = new ComponentSchemas();
  const placed = (schema: JsonSchema | undefined, name: string): JsonSchema | undefined =>
    schema && components.adopt(schema, name);
  const describe = (
    { info, schemas: inputs, output, item }: Registration,
    index: number,
  ): object => ({
    name: String(info.id),
    ...parametersOf(placed(jsonSchemaOf(inputs[0], 'input'), `payload${index}`), components),
    ...resultOf(
      placed(jsonSchemaOf(output ?? item, 'output'), `result${index}`) ?? {},
      info.stream,
    ),
  });
  const registrations = backendOf(front).registrations();
  const methods = registrations
    .filter(({ info }) => !info.listener && !info.internal)
    .map(describe);
  const schemas = components.all();
  return { openrpc: '1.3.2', info: { title, version }, methods, components: { schemas } };
}
