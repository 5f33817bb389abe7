import { cancelledError } from '../core/messages/refusals';
import { checkOptions } from '../core/options';
import { retrySettings, type RetryOptions } from '../core/policies/retry';
import { checkSeams, indexOf, linkOf, PLAN, type Link, type Plan, type Subscriber } from './plan';
import { Run } from './run';
import { RunContext, type Shared } from './run-context';
import type { End, Ended, Passed, Stage } from './stage';

type Output<Out, Many> = Many extends true ? Out[] : Out;
type ItemOf<T> = T extends Iterable<infer Item> | AsyncIterable<infer Item> ? Awaited<Item> : never;
type Spreadable = (object & (Iterable<unknown> | AsyncIterable<unknown>)) | End<unknown>;

export interface StreamOptions<In> {
  /** Shared with every item's run, as in `run`. */
  context?: Shared | undefined;
  /** With it, a failing item is reported here and skipped. Without it, the stream ends. */
  onError?: ((error: unknown, item: In) => unknown) | undefined;
}

/**
 * An immutable chain of stages from `In` to `Out`. `Early` is what its stages may end a run with,
 * and `Many` tells that a `flatMap` makes each run give a list.
 *
 * @example
 * const total = Pipeline.of((text: string) => text.split(' '))
 *   .pipe((words) => words.map(Number))
 *   .pipe((numbers) => numbers.reduce((sum, each) => sum + each, 0));
 * await total.run('1 35 42'); // 78
 */
export class Pipeline<
  in In,
  out Out,
  out Resources = unknown,
  out Early = never,
  out Many = false,
> {
  /** For the compiler alone: what this pipeline is when it serves as a stage. */
  declare readonly '~stage': (input: In) => Output<Out | Early, Many>;
  /** @internal */
  readonly [PLAN]: Plan;

  private constructor(plan: Plan) {
    this[PLAN] = plan;
  }

  /** Starts a pipeline. `resources` reach every stage of every run, read-only. */
  static of<In, Result, Resources = unknown>(
    stage: Stage<In, Result, NoInfer<Resources>>,
    options?: { resources?: Resources & object },
  ): Pipeline<In, Passed<Result>, Resources, Ended<Result>> {
    return Pipeline.from([stage], options) as never;
  }

  /** Assembles stages known only at run time, sorted by `order`. The caller vouches for the types. */
  static from<In = unknown, Out = unknown, Resources = unknown>(
    stages: Iterable<Stage<never, unknown, NoInfer<Resources>>>,
    options?: { resources?: Resources & object },
  ): Pipeline<In, Out, Resources> {
    checkOptions('A pipeline', options, ['resources']);
    const links = Array.from(stages, (stage) => linkOf(stage)).sort((a, b) => a.order - b.order);
    checkSeams(links, 0, links.length);
    const resources = options?.resources && Object.freeze({ ...options.resources });
    return new Pipeline({ links, givesMany: false, resources, retry: undefined, subscribers: [] });
  }

  /** Adds a stage at the end. */
  pipe<Result>(
    stage: Stage<Out, Result, Resources>,
  ): Pipeline<In, Passed<Result>, Resources, Early | Ended<Result>, Many> {
    return this.#splice(this[PLAN].links.length, 0, linkOf(stage));
  }

  /** Adds a stage at the start. */
  prepend<First, Result extends In | End<unknown> | PromiseLike<In | End<unknown>>>(
    stage: Stage<First, Result, Resources>,
  ): Pipeline<First, Out, Resources, Early | Ended<Result>, Many> {
    return this.#splice(0, 0, linkOf(stage));
  }

  /** Adds a stage that gives none, one or many values, each of which goes on alone. */
  flatMap<Result extends Spreadable | PromiseLike<Spreadable>>(
    stage: Stage<Out, Result, Resources>,
  ): Pipeline<In, ItemOf<Passed<Result>>, Resources, Early | Ended<Result>, true> {
    return this.#splice(this[PLAN].links.length, 0, linkOf(stage, true));
  }

  insertBefore<T>(name: string, stage: Stage<T, unknown, Resources>): this {
    return this.#splice(indexOf(this[PLAN], name), 0, linkOf(stage));
  }

  insertAfter<T>(name: string, stage: Stage<T, unknown, Resources>): this {
    return this.#splice(indexOf(this[PLAN], name) + 1, 0, linkOf(stage));
  }

  /** The new stage takes over the name, so whatever else goes by that name still works. */
  replace<T>(name: string, stage: Stage<T, unknown, Resources>): this {
    const index = indexOf(this[PLAN], name);
    return this.#splice(index, 1, { ...linkOf(stage, this[PLAN].links[index]?.spreads), name });
  }

  remove(name: string): this {
    return this.#splice(indexOf(this[PLAN], name), 1);
  }

  /** The names of the stages, in order. */
  stages(): string[] {
    return this[PLAN].links.map(({ name }) => name);
  }

  /** Gives each run one budget of retries. A retry resumes at the stage that failed. */
  retry(retries: number | RetryOptions): this {
    return this.#with({ retry: retrySettings(retries) });
  }

  /** Returns a pipeline whose runs the subscriber observes. */
  subscribe(subscriber: Subscriber): this {
    // It may keep state beside its methods, and a class has methods of its own.
    const fields = Object.entries(subscriber.constructor === Object ? subscriber : {});
    const methods = fields.filter(([, value]) => typeof value === 'function');
    checkOptions('A subscriber', Object.fromEntries(methods), ['next', 'error', 'complete']);
    return this.#with({ subscribers: [...this[PLAN].subscribers, subscriber] });
  }

  /**
   * Rejects with a `PipelineError`, or with the `MessageError` that a stage threw. It does not
   * compile if a stage may end the run with something other than the output type.
   */
  run(
    this: Pipeline<In, Out, Resources, Out, Many>,
    input: In,
    context?: Shared,
  ): Promise<Output<Out, Many>> {
    const plan = this[PLAN];
    return new Run(plan, new RunContext(context, plan.resources)).result(input) as never;
  }

  /** Runs each item of a source, taking the next only when its outputs have been asked for. */
  async *stream(
    this: Pipeline<In, Out, Resources, Out, Many>,
    source: Iterable<In> | AsyncIterable<In>,
    options: StreamOptions<In> = {},
  ): AsyncGenerator<Out, void> {
    checkOptions('stream', options, ['context', 'onError']);
    const [plan, { context: shared, onError }] = [this[PLAN], options];
    for await (const item of source) {
      const context = new RunContext(shared, plan.resources);
      try {
        yield* new Run(plan, context).outputs(item) as AsyncGenerator<Out, void>;
      } catch (error) {
        if (!onError || context.isAborted) throw error;
        await onError(error, item);
      }
      if (context.isAborted) throw cancelledError();
    }
  }

  #splice(index: number, removed: number, ...added: Link[]): never {
    const links = this[PLAN].links.toSpliced(index, removed, ...added);
    checkSeams(links, index - 1, index + added.length);
    return this.#with({ links, givesMany: this[PLAN].givesMany || !!added[0]?.spreads });
  }

  /** Returns `never` so that each caller can say what the new pipeline's types are. */
  #with(changes: Partial<Plan>): never {
    return new Pipeline({ ...this[PLAN], ...changes }) as never;
  }
}
