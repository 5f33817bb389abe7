import type { StandardSchemaV1 } from '@standard-schema/spec';
import { brand, type Branded } from './brand';
import { isId, show, type Id } from './id';
import type { MessageResponse } from './response';
import { isSchema, type Schema } from './schema';

/**
 * An id with its types and schemas, made by {@link defineMessage}.
 * The caller sends `Payload` and gets `Result`; the handler gets `Parsed` and gives `Returned`.
 */
export interface MessageDefinition<
  Payload = unknown,
  Result = unknown,
  Parsed = Payload,
  Returned = Result,
> {
  readonly id: Id;
  readonly input: Schema | undefined;
  readonly output: Schema | undefined;
  /** For the compiler alone: there is no such value at run time. */
  readonly '~types': { payload: Payload; result: Result; parsed: Parsed; returned: Returned };
}

/** A definition whose handler gives many items, made by {@link defineStream}. */
export interface StreamDefinition<
  Payload = unknown,
  Item = unknown,
  Parsed = Payload,
  Yielded = Item,
> extends MessageDefinition<
  Payload,
  AsyncIterable<Item> | Item[],
  Parsed,
  AsyncIterable<Yielded | MessageResponse<Yielded>>
> {
  readonly item: Schema | undefined;
  /** For the compiler alone. */
  readonly '~item': Item;
}

/** What a message is sent to or registered under. */
export type Target = Id | MessageDefinition;

type TypeOf<T, Part extends keyof MessageDefinition['~types']> = T extends MessageDefinition
  ? T['~types'][Part]
  : unknown;
export type PayloadOf<T> = TypeOf<T, 'payload'>;
export type ResultOf<T> = TypeOf<T, 'result'>;
export type ParsedOf<T> = TypeOf<T, 'parsed'>;
export type ReturnedOf<T> = TypeOf<T, 'returned'>;
/** What `stream` gives: a stream's item, or a plain handler's one result. */
export type ItemOf<T> = T extends { '~item': infer Item }
  ? Item
  : ResultOf<T> extends AsyncIterable<infer Item>
    ? Item
    : ResultOf<T>;

const DEFINITION = Symbol.for('pigeonhole.definition');

type Schemas = Partial<Record<'input' | 'output' | 'item', Schema>>;

export class Definition {
  readonly id: Id;
  readonly input: Schema | undefined;
  readonly output: Schema | undefined;
  declare readonly item?: Schema | undefined;
  /** The schemas that were named but are `undefined`, as in a cycle of imports. */
  declare readonly lost?: string[];

  constructor(id: Id, result: 'output' | 'item', schemas: Schemas = {}) {
    const names = Object.keys(schemas ?? {}) as (keyof Schemas)[];
    // A schema in the wrong place would check nothing, in silence.
    if (isSchema(schemas) || names.some((name) => name !== 'input' && name !== result)) {
      throw new TypeError(`The definition ${show(id)} takes its schemas as { input, ${result} }.`);
    }
    this.id = id;
    this.input = schemas?.input;
    this.output = schemas?.output;
    if (result === 'item') this.item = schemas?.item;
    const lost = names.filter((name) => schemas[name] === undefined);
    if (lost.length > 0) this.lost = lost;
    Object.freeze(this);
  }
}
brand(Definition, DEFINITION);

/**
 * Gives an id its types, and its validation when there are schemas.
 *
 * @example
 * const Login = defineMessage(101, { input: credentialsSchema, output: loginResultSchema });
 * const Add = defineMessage<[number, number], number>('add');
 */
export function defineMessage<
  Payload = unknown,
  Result = unknown,
  Parsed = Payload,
  Returned = Result,
>(
  id: Id,
  schemas?: {
    input?: StandardSchemaV1<Payload, Parsed>;
    output?: StandardSchemaV1<Returned, Result>;
  },
): MessageDefinition<Payload, Result, Parsed, Returned>;
export function defineMessage(id: Id, schemas?: Schemas): Definition {
  return new Definition(id, 'output', schemas);
}

/**
 * Gives an id the types of a stream, and its validation when there are schemas.
 *
 * @example
 * const Tail = defineStream('tail', { input: z.object({ file: z.string() }), item: z.string() });
 */
export function defineStream<Payload = unknown, Item = unknown, Parsed = Payload, Yielded = Item>(
  id: Id,
  schemas?: { input?: StandardSchemaV1<Payload, Parsed>; item?: StandardSchemaV1<Yielded, Item> },
): StreamDefinition<Payload, Item, Parsed, Yielded>;
export function defineStream(id: Id, schemas?: Schemas): Definition {
  return new Definition(id, 'item', schemas);
}

export function isDefinition(value: unknown): value is Definition {
  try {
    return (value as Branded)?.[DEFINITION] === true;
  } catch {
    return false; // A revoked proxy throws on any read.
  }
}

/** The id of a definition. Anything else comes back as it is, valid or not. */
export function idOf(target: unknown): unknown {
  return typeof target === 'object' && isDefinition(target) ? target.id : target;
}

export function checkedId(verb: string, target: unknown): Id {
  const id = idOf(target);
  if (isId(id)) return id;
  throw new TypeError(`${verb} got the id ${show(id)}: give a valid one.`);
}
