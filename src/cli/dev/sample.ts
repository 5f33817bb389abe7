import { isRecord } from '../../wire/json';

const MOST_DEPTH = 6;
const FORMATS: Record<string, string> = {
  email: 'user@example.com',
  uri: 'https://example.com',
  uuid: '00000000-0000-4000-8000-000000000000',
  date: '2000-01-01',
  'date-time': '2000-01-01T00:00:00Z',
};

const numberOr = (value: unknown, otherwise: number): number =>
  typeof value === 'number' ? value : otherwise;

function sampleNumber(schema: Record<string, unknown>): number {
  const least = numberOr(schema.minimum, numberOr(schema.exclusiveMinimum, -Infinity) + 1);
  const most = numberOr(schema.maximum, numberOr(schema.exclusiveMaximum, Infinity) - 1);
  return Math.min(Math.max(1, least), most);
}

/** A value to start from, in the shape of a JSON Schema. It may miss a pattern or a refinement. */
export function sampleOf(schema: unknown, root = schema, depth = 0): unknown {
  if (!isRecord(schema) || depth > MOST_DEPTH) return null;
  const inner = (part: unknown): unknown => sampleOf(part, root, depth + 1);
  for (const keyword of ['default', 'const']) if (keyword in schema) return schema[keyword];
  const [values, choices] = [
    schema.examples ?? schema.enum,
    schema.anyOf ?? schema.oneOf ?? schema.allOf,
  ];
  if (Array.isArray(values)) return values[0];
  if (Array.isArray(choices)) return inner(choices[0]);
  if (typeof schema.$ref === 'string') {
    const path = schema.$ref.split('/').slice(1);
    return inner(path.reduce((part, key) => (isRecord(part) ? part[key] : undefined), root));
  }
  switch ([schema.type].flat()[0]) {
    case 'object':
      return Object.fromEntries(
        Object.entries(schema.properties ?? {}).map(([name, part]) => [name, inner(part)]),
      );
    case 'array':
      return depth > MOST_DEPTH / 2 ? [] : [schema.items ?? []].flat().map(inner);
    case 'string': {
      const text = 'text'.padEnd(Math.min(numberOr(schema.minLength, 0), 1000), 'x');
      return FORMATS[String(schema.format)] ?? text.slice(0, numberOr(schema.maxLength, Infinity));
    }
    case 'integer':
    case 'number':
      return sampleNumber(schema);
    case 'boolean':
      return false;
    default:
      return null;
  }
}
