import { isAbortError } from '../core/cancellation';
import { show } from '../core/messages/id';
import { isMessageError } from '../core/messages/message-error';
import { cancelledError } from '../core/messages/refusals';
import { isThenable } from '../core/messages/thenable';
import { RetryBudget } from '../core/policies/retry';
import { runReported } from '../core/report';
import { checkValue, isMismatch, mismatch } from './declared-type';
import { PipelineError } from './pipeline-error';
import type { Link, Plan, Subscriber } from './plan';
import { RunContext } from './run-context';
import { isEnd } from './stage';

type Values = Iterator<unknown> | AsyncIterator<unknown>;

/** The values that a `flatMap` stage has yet to give. */
class Spread {
  constructor(
    readonly index: number,
    readonly values: Values,
    /** Taken ahead, so that a generator that fails at once is retried like any stage. */
    public ahead: IteratorResult<unknown> | undefined,
  ) {}
}

/** One input's way through a plan. */
export class Run {
  readonly #plan: Plan;
  readonly #context: RunContext;
  /** Its own first, then those of the pipelines that it is a stage of. */
  readonly #budgets: readonly RetryBudget[] | undefined;
  #hasEnded = false;

  constructor(plan: Plan, context: RunContext, outer?: readonly RetryBudget[]) {
    this.#plan = plan;
    this.#context = context;
    this.#budgets = plan.retry ? [new RetryBudget(plan.retry), ...(outer ?? [])] : outer;
  }

  result(input: unknown): Promise<unknown> {
    return this.#plan.givesMany ? this.#collect(input) : this.#advance(0, input);
  }

  /** Depth first, on a stack of its own: each value goes all the way before the next is taken. */
  async *outputs(input: unknown): AsyncGenerator<unknown, void> {
    if (!this.#plan.givesMany) return void (yield await this.#advance(0, input));
    const spreads: Spread[] = [];
    try {
      for (let reached = await this.#advance(0, input); ;) {
        if (reached instanceof Spread) spreads.push(reached);
        else yield reached;
        const taken = this.#hasEnded ? undefined : await this.#take(spreads);
        if (!taken) break;
        reached = await this.#advance(taken.index + 1, taken.value);
      }
      this.#tell((subscriber) => subscriber.complete?.());
    } finally {
      for (const { values } of spreads.reverse()) {
        try {
          await values.return?.();
        } catch (error) {
          this.#context.report(error);
        }
      }
    }
  }

  async #collect(input: unknown): Promise<unknown[]> {
    const outputs: unknown[] = [];
    for await (const output of this.outputs(input)) outputs.push(output);
    return outputs;
  }

  /** Carries a value to the end, or to the next `flatMap`. It waits only where a stage does. */
  async #advance(start: number, input: unknown): Promise<unknown> {
    const { links, subscribers, givesMany } = this.#plan;
    const context = this.#context;
    const isWatched = subscribers.length > 0;
    let value = input;
    let index = start;
    while (index < links.length) {
      if (context.isAborted) throw this.#fail(cancelledError(), index);
      const { work, spreads } = links[index] as Link;
      try {
        let result = typeof work === 'function' ? work(value, context) : this.#nest(work, value);
        if (typeof result === 'object') {
          if (isThenable(result)) result = await result;
          if (isEnd(result)) {
            value = await this.#end(result.result, index);
            break;
          }
        }
        if (spreads) return await spread(result, index);
        value = result;
      } catch (error) {
        // A nested pipeline has spent from the budgets itself, at the stage of its own that failed.
        if (typeof work === 'function' && (await this.#mayRetry(error))) continue;
        throw this.#fail(error, index);
      }
      if (isWatched) this.#tellNext(value, index);
      index++;
    }
    if (isWatched && !givesMany) this.#tell((subscriber) => subscriber.complete?.());
    return value;
  }

  async #end(result: unknown, index: number): Promise<unknown> {
    const output = this.#plan.links.at(-1)?.output;
    const value: unknown = await (output ? checkValue(result, output, 'early result') : result);
    this.#hasEnded = true;
    this.#tellNext(value, index);
    return value;
  }

  async #nest(plan: Plan, value: unknown): Promise<unknown> {
    // Starts on a fresh stack, however deep the nesting.
    await Promise.resolve();
    const outer = this.#context;
    const context = plan.resources
      ? new RunContext(outer, Object.freeze({ ...outer.resources, ...plan.resources }))
      : outer;
    return new Run(plan, context, this.#budgets).result(value);
  }

  async #take(spreads: Spread[]): Promise<{ index: number; value: unknown } | undefined> {
    for (let top = spreads.at(-1); top; spreads.pop(), top = spreads.at(-1)) {
      const { index, values, ahead } = top;
      top.ahead = undefined;
      try {
        if (this.#context.isAborted) throw cancelledError();
        const next = ahead ?? (await values.next());
        if (next.done) continue;
        const value: unknown = await next.value;
        this.#tellNext(value, index);
        return { index, value };
      } catch (error) {
        throw this.#fail(error, index);
      }
    }
    return undefined;
  }

  async #mayRetry(error: unknown): Promise<boolean> {
    const context = this.#context;
    if (isMismatch(error)) return false;
    // The top of the loop turns an abort into CANCELLED, so an aborted run is sent there too.
    if (context.isAborted) return isAbortError(error, context.signal);
    for (const budget of this.#budgets ?? []) {
      if ((await budget.spend(error, context.signal)) || context.isAborted) return true;
    }
    return false;
  }

  #fail(cause: unknown, index: number): unknown {
    const place = { name: (this.#plan.links[index] as Link).name, index };
    const error = isMessageError(cause) ? cause : new PipelineError(place, cause);
    this.#tell((subscriber) => subscriber.error?.(error, place));
    return error;
  }

  #tellNext(value: unknown, index: number): void {
    const { name } = this.#plan.links[index] as Link;
    this.#tell((subscriber) => subscriber.next?.(value, { name, index }));
  }

  #tell(call: (subscriber: Subscriber) => unknown): void {
    for (const subscriber of this.#plan.subscribers) {
      runReported(
        () => call(subscriber),
        (error) => this.#context.report(error),
      );
    }
  }
}

async function spread(result: unknown, index: number): Promise<Spread> {
  // A string is iterable, but its letters are never what was meant.
  const source = (typeof result === 'object' ? result : undefined) as
    Partial<Iterable<unknown> & AsyncIterable<unknown>> | undefined;
  const values = source?.[Symbol.asyncIterator]?.() ?? source?.[Symbol.iterator]?.();
  if (!values)
    throw mismatch(`it gave flatMap ${show(result)}: return an iterable, or [] for none`);
  // The promises in a list have all started, and one may reject before its turn. Other thenables
  // are left alone, because asking a lazy one runs it.
  if (Array.isArray(result) || result instanceof Set) {
    for (const each of result) if (each instanceof Promise) each.catch(() => undefined);
  }
  return new Spread(index, values, await values.next());
}
