import { isRecord } from '../json';

export type JsonSchema = Record<string, unknown>;

const PREFIX = '#/components/schemas/';
/** Keywords that hold the user's values, in which `$ref` is a word like any other. */
const DATA = ['const', 'default', 'enum', 'example', 'examples'];
const DEFINITIONS = ['definitions', '$defs'];
/** Keywords that hold schemas under the user's names. */
const NAMED = ['properties', 'patternProperties', 'dependencies', ...DEFINITIONS];

function mapValues(record: object, change: (value: unknown, key: string) => unknown): JsonSchema {
  return Object.fromEntries(
    Object.entries(record).map(([key, value]) => [key, change(value, key)]),
  );
}

/** A copy of a schema, with each reference into its own document replaced. */
function withReferences(schema: unknown, replace: (reference: string) => string): unknown {
  const copy = (part: unknown): unknown => withReferences(part, replace);
  if (Array.isArray(schema)) return schema.map(copy);
  if (!isRecord(schema)) return schema;
  return mapValues(schema, (value, key) => {
    if (key === '$ref' && typeof value === 'string' && /^#(?:\/|$)/.test(value))
      return replace(value);
    if (DATA.includes(key)) return value;
    return NAMED.includes(key) && isRecord(value) ? mapValues(value, copy) : copy(value);
  });
}

/** A key as a pointer may spell it. A URI wants percent signs, which Zod leaves out. */
function spellings(key: string): string[] {
  const escaped = key.replaceAll('~', '~0').replaceAll('/', '~1');
  return [escaped, encodeURI(escaped), encodeURIComponent(escaped)];
}

/** What a reference can lead to: one of a schema's definitions, or its root. */
interface Target {
  name: string;
  body: unknown;
}

/** The `components.schemas` of a document. OpenRPC's tools follow references to nowhere else. */
export class ComponentSchemas {
  readonly #bodies = new Map<string, unknown>();
  readonly #namesByContent = new Map<string, string>();

  all(): JsonSchema {
    return Object.fromEntries(this.#bodies);
  }

  /** What a reference that `adopt` wrote leads to. */
  find(reference: unknown): unknown {
    return this.#bodies.get(String(reference).slice(PREFIX.length));
  }

  /** Takes over a schema's definitions. Its root is kept as `rootName` if it refers to itself. */
  adopt(schema: JsonSchema, rootName: string): JsonSchema {
    const root = { name: rootName, body: { ...schema } };
    const targets = new Map<string, Target>();
    for (const keyword of DEFINITIONS) {
      delete root.body[keyword];
      for (const [name, body] of Object.entries(schema[keyword] ?? {})) {
        const target: Target = { name, body };
        for (const spelling of spellings(name)) targets.set(`#/${keyword}/${spelling}`, target);
      }
    }
    const locate = (reference: string): [Target, rest: string] => {
      const head = reference.split('/', 3).join('/');
      const target = targets.get(head);
      return target ? [target, reference.slice(head.length)] : [root, reference.slice(1)];
    };
    // Two targets are the same only if all that they lead to is the same too.
    const contentOf = (target: Target): string => {
      const reached = new Set([target]);
      for (const { body } of reached)
        withReferences(body, (reference) => (reached.add(locate(reference)[0]), reference));
      return JSON.stringify([...reached]);
    };
    const names = new Map<Target, string>();
    const rewritten = (body: unknown): unknown => {
      let refers = false;
      const copy = withReferences(body, (reference) => {
        const [target, rest] = locate(reference);
        const name =
          names.get(target) ?? this.#keep(target, contentOf(target), () => rewritten(target.body));
        names.set(target, name);
        refers = true;
        return PREFIX + name + rest;
      });
      // Below an `$id`, a reference would start at that schema and not at the document.
      if (refers) delete (copy as JsonSchema).$id;
      return copy;
    };
    return rewritten(root.body) as JsonSchema;
  }

  #keep(target: Target, content: string, makeBody: () => unknown): string {
    const known = this.#namesByContent.get(content);
    if (known) return known;
    // The specification allows a component's name no other characters.
    const wanted = target.name.replace(/[^\w.-]/g, '_') || '_';
    let name = wanted;
    for (let count = 2; this.#bodies.has(name); count++) name = `${wanted}_${count}`;
    // The name is taken first, because the body may refer to it.
    this.#namesByContent.set(content, name);
    this.#bodies.set(name, true).set(name, makeBody());
    return name;
  }
}
