import type { StandardJSONSchemaV1 } from '@standard-schema/spec';
import { backendOf } from '../../core/backend';
import type { FrontController } from '../../core/front-controller';
import type { Registration } from '../../core/registry';
import type { Schema } from '../../core/schema';
import { isRecord } from '../rpc/json';

type JsonSchema = Record<string, unknown>;

/** `undefined` if the library offers no JSON Schema, or cannot put this schema in one. */
function jsonSchemaOf(
  schema: Schema | undefined,
  side: 'input' | 'output',
): JsonSchema | undefined {
  const standard = schema?.['~standard'] as Partial<StandardJSONSchemaV1.Props> | undefined;
  try {
    const converted = { ...standard?.jsonSchema?.[side]({ target: 'draft-07' }) };
    delete converted.$schema;
    return standard?.jsonSchema && converted;
  } catch {
    return undefined;
  }
}

/** A schema's references start at its own root, which in the document lies at `root`. */
function rebased(value: unknown, root: string): unknown {
  if (Array.isArray(value)) return value.map((item) => rebased(item, root));
  if (!isRecord(value)) return value;
  const entries = Object.entries(value).map(([key, child]) => {
    const isLocal = key === '$ref' && typeof child === 'string' && /^#(?:\/|$)/.test(child);
    return [key, isLocal ? root + child.slice(1) : rebased(child, root)];
  });
  return Object.fromEntries(entries);
}

/** OpenRPC lists parameters one by one, so only an object's fields can be told as such. */
function parametersOf(payload: JsonSchema | undefined): object {
  if (!isRecord(payload?.properties)) return { params: [], 'x-payload': payload };
  const required = Array.isArray(payload.required) ? payload.required : [];
  const params = Object.entries(payload.properties)
    .map(([name, schema]) => ({ name, required: required.includes(name), schema }))
    // The specification wants the optional ones last.
    .sort((first, second) => Number(second.required) - Number(first.required));
  return { paramStructure: 'by-name', params };
}

/**
 * Describes a front controller's handlers as an OpenRPC document, with JSON Schemas where the
 * validator offers Standard JSON Schema.
 */
export function openRpcDocument(
  front: FrontController,
  { title = 'Pigeonhole', version = '0.0.0' }: { title?: string; version?: string } = {},
): Record<string, unknown> {
  const schemas: Record<string, unknown> = {};
  const placed = (schema: JsonSchema | undefined, name: string): JsonSchema | undefined => {
    if (!schema || !JSON.stringify(schema).includes('"$ref"')) return schema;
    return (schemas[name] = rebased(schema, `#/components/schemas/${name}`) as JsonSchema);
  };
  const describe = ({ info, schemas: inputs, output }: Registration, index: number): object => ({
    name: String(info.id),
    ...parametersOf(placed(jsonSchemaOf(inputs[0], 'input'), `payload${index}`)),
    result: {
      name: 'result',
      schema: placed(jsonSchemaOf(output, 'output'), `result${index}`) ?? {},
    },
  });
  const registrations = backendOf(front).registrations();
  const methods = registrations.filter(({ info }) => !info.listener).map(describe);
  return { openrpc: '1.3.2', info: { title, version }, methods, components: { schemas } };
}
