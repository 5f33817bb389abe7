import { brand, type Branded } from '../core/messages/brand';

/** What a stage knows besides its input. */
export interface StageContext<Resources = unknown> {
  /** Shared by the stages of one run, and by the handler whose context the run was given. */
  readonly state: Record<string, unknown>;
  readonly signal: AbortSignal;
  /** Given to `Pipeline.of` or `Pipeline.from`, and the same for all runs. */
  readonly resources: Readonly<Resources>;
  /** Return this to skip the remaining stages. `result` becomes the pipeline's output. */
  end<T>(result: T): End<T>;
}

type Process<In, Result, Resources> = (input: In, context: StageContext<Resources>) => Result;

interface Processor<In, Result, Resources> {
  readonly name?: string;
  /** Its place in `Pipeline.from`: lower goes first. The default is 0. */
  readonly order?: number;
  readonly process: Process<In, Result, Resources>;
}

/** A function, an object or a class with `process`, or another pipeline. */
export type Stage<In, Result, Resources = unknown> =
  | Process<In, Result, Resources>
  | Processor<In, Result, Resources>
  | (new () => Processor<In, Result, Resources>)
  | { readonly '~stage': (input: In) => Result };

const END = Symbol.for('pigeonhole.pipeline-end');

/** A stage's word that the run is over. */
export class End<T> {
  declare readonly '~end': true;
  constructor(readonly result: T) {}
}
brand(End, END);

export function isEnd(value: unknown): value is End<unknown> {
  return typeof value === 'object' && (value as Branded)?.[END] === true;
}

/** What a stage that returns `Result` hands to the next one. */
export type Passed<Result> = Exclude<Awaited<Result>, End<unknown>>;

/** What it may end the run with. The first test keeps `any` from counting as an end. */
export type Ended<Result> = unknown extends Awaited<Result> ? never : EndResult<Awaited<Result>>;
type EndResult<Result> = Result extends End<infer T> ? T : never;
