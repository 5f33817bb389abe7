import type { StandardSchemaV1 } from '@standard-schema/spec';
import { brand, type Branded } from './brand';
import { show, type Id } from './id';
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

/** What a message is sent to or registered under. */
export type Target = Id | MessageDefinition;

type TypeOf<T, Part extends keyof MessageDefinition['~types']> = T extends MessageDefinition
  ? T['~types'][Part]
  : unknown;
export type PayloadOf<T> = TypeOf<T, 'payload'>;
export type ResultOf<T> = TypeOf<T, 'result'>;
export type ParsedOf<T> = TypeOf<T, 'parsed'>;
export type ReturnedOf<T> = TypeOf<T, 'returned'>;

const DEFINITION = Symbol.for('pigeonhole.definition');

class Definition {
  constructor(
    readonly id: Id,
    readonly input: Schema | undefined,
    readonly output: Schema | undefined,
  ) {}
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
export function defineMessage(id: Id, schemas?: { input?: Schema; output?: Schema }): Definition {
  // A schema in the wrong place would check nothing, in silence.
  if (isSchema(schemas) || Object.keys(schemas ?? {}).some((key) => !/^(?:in|out)put$/.test(key))) {
    throw new TypeError(`The definition ${show(id)} takes its schemas as { input, output }.`);
  }
  return Object.freeze(new Definition(id, schemas?.input, schemas?.output));
}

export function isDefinition(value: unknown): value is MessageDefinition {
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
