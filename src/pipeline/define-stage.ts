import type { StandardSchemaV1 } from '@standard-schema/spec';
import { show } from '../core/messages/id';
import { isSchema, type Schema } from '../core/messages/schema';
import { isThenable, type Awaitable } from '../core/messages/thenable';
import { checkOptions } from '../core/options';
import { printError, warning } from '../core/report';
import { checkValue, type Constructor, type Side } from './declared-type';
import { isEnd, type End, type StageContext } from './stage';

type Declared = Constructor | Schema | undefined;
type Nullable = boolean | 'input' | 'output';

// prettier-ignore
type InstanceOf<T> =
  T extends StringConstructor ? string
  : T extends NumberConstructor ? number
  : T extends BooleanConstructor ? boolean
  : T extends BigIntConstructor ? bigint
  : T extends SymbolConstructor ? symbol
  : T extends ArrayConstructor ? unknown[]
  : T extends ObjectConstructor ? object
  : T extends abstract new (...parameters: never[]) => infer Instance ? Instance
  : unknown;

type Raw<T, Otherwise> = T extends Schema ? StandardSchemaV1.InferInput<T> : Otherwise;
type Parsed<T, Otherwise> = T extends Schema ? StandardSchemaV1.InferOutput<T> : Otherwise;
type Absent<N, Which> = N extends true | Which ? null | undefined : never;

export const SIDES = Symbol.for('pigeonhole.pipeline-sides');

export interface Sides {
  input: Side | undefined;
  output: Side | undefined;
}

/**
 * A stage whose types are checked where the compiler cannot see: when the pipeline is built, and as
 * values pass. It refuses `null` and `undefined` unless that side is nullable or its schema allows it.
 *
 * @example
 * const parse = defineStage({ name: 'parse', input: String, output: Number, process: Number });
 */
export function defineStage<
  Input extends Declared = undefined,
  Output extends Declared = undefined,
  N extends Nullable = false,
  In extends Parsed<Input, InstanceOf<Input>> = Parsed<Input, InstanceOf<Input>>,
  Result extends Awaitable<Raw<Output, InstanceOf<Output>> | Absent<N, 'output'> | End<unknown>> =
    never,
  Resources = unknown,
>(definition: {
  name: string;
  input?: Input;
  output?: Output;
  /** Which sides allow `null` and `undefined`; `true` is both. */
  nullable?: N;
  order?: number;
  process: (input: In | Absent<N, 'input'>, context: StageContext<Resources>) => Result;
}): {
  readonly name: string;
  readonly order: number;
  readonly process: (
    input: Raw<Input, In> | Absent<N, 'input'>,
    context: StageContext<Resources>,
  ) => Awaitable<
    Parsed<Output, Awaited<Result>> | Extract<Awaited<Result>, End<unknown> | Absent<N, 'output'>>
  >;
};
export function defineStage(definition: {
  name: string;
  input?: Declared;
  output?: Declared;
  nullable?: Nullable;
  order?: number;
  process: (input: unknown, context: StageContext) => unknown;
}): object {
  const { name, nullable = false, order = 0 } = definition;
  checkOptions('defineStage', definition, [
    'name',
    'input',
    'output',
    'nullable',
    'order',
    'process',
  ]);
  const refuse = (problem: string): never => {
    throw new TypeError(`The stage ${show(name)} needs ${problem}.`);
  };
  if (typeof name !== 'string' || name === '') refuse('a name');
  if (typeof definition.process !== 'function') refuse('a function as process');
  if (![true, false, 'input', 'output'].includes(nullable)) {
    refuse("true, false, 'input' or 'output' as nullable");
  }
  const sideOf = (which: 'input' | 'output'): Side => {
    const type = definition[which];
    if (type === undefined && which in definition) {
      printError(
        warning(`The ${which} of the stage ${show(name)} is undefined, so nothing checks it.`),
      );
    }
    const isConstructor = typeof type === 'function' && type.prototype !== undefined;
    if (type !== undefined && !isSchema(type) && !isConstructor) {
      refuse(`a constructor or a Standard Schema as ${which}`);
    }
    return { type, nullable: nullable === true || nullable === which };
  };
  const [input, output] = [sideOf('input'), sideOf('output')];

  const checkOutput = (result: unknown): unknown =>
    isEnd(result) ? result : checkValue(result, output, 'output');
  const process = (value: unknown, context: StageContext): unknown =>
    andThen(checkValue(value, input, 'input'), (parsed) =>
      andThen(definition.process(parsed, context), checkOutput),
    );
  return Object.freeze({ name, order, process, [SIDES]: { input, output } satisfies Sides });
}

function andThen(value: unknown, next: (value: unknown) => unknown): unknown {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value);
}
