import { entry } from '../../entry';
import { policyFailure } from '../../policies/failures';
import type { Hooks } from '../../registry/hooks';
import type { Registration } from '../../registry/registry';
import { cancellable } from '../steps/cancel';
import { callSingleton, type HandlerCall } from '../steps/handler-call';
import { withAfter, withAround, withBefore } from '../steps/hooks';
import { handlerStep } from '../steps/result';
import type { Step } from '../steps/step';
import { withRules, withSchema } from '../steps/validation';
import type { Observer, Stage } from './observer';

/**
 * Joins steps from the inside out. Routes that have the same steps share them, which keeps
 * thousands of routes in the CPU's cache.
 */
export class RouteBuilder {
  /** By kind, part and inner step. Weak, so that a plugin's steps go with it. */
  readonly #made = new Map<unknown, WeakMap<object, WeakMap<object, Step>>>();
  readonly #observers: readonly Observer[];
  /** Most routes are like the one before, and need not even be looked up. */
  #lastBare: { hooks: Hooks[]; step: Step } | undefined;

  constructor(observers: readonly Observer[]) {
    this.#observers = observers;
  }

  toHandler(call: HandlerCall, hooks: Hooks[], registration?: Registration): Step {
    const { schemas = [], rules = [], policies = [], keyed } = registration ?? {};
    // A keyed call checks its own output, ahead of its commit.
    const output = keyed ? undefined : registration?.output;
    const isBare = schemas.length + rules.length + policies.length === 0 && !output;
    const last = this.#lastBare;
    if (isBare && call === callSingleton && last?.hooks === hooks) return last.step;
    const recover = policies.length > 0 ? policyFailure : undefined;
    let step = this.#once('handler', call, output, () => handlerStep(call, output, recover));
    step = this.#withHooks('before', withBefore, step, hooks);
    if (rules.length > 0) step = this.#staged(withRules(step, rules), { kind: 'validation' });
    step = schemas.reduceRight(
      (next: Step, schema, index) =>
        index === 0
          ? this.#once('validation', next, schema, () => withSchema(next, schema, true))
          : this.#staged(withSchema(next, schema, false), { kind: 'validation' }),
      step,
    );
    step = this.observed(step, hooks);
    if (isBare && call === callSingleton) this.#lastBare = { hooks, step };
    return step;
  }

  /** With only the hooks that see every outcome. */
  observed(inner: Step, hooks: Hooks[]): Step {
    const step = this.#once(undefined, inner, undefined, () => cancellable(inner));
    const visited = this.#withHooks('after', withAfter, step, hooks);
    return this.#withHooks('around', withAround, visited, hooks);
  }

  #withHooks(
    kind: keyof Hooks & Stage['kind'],
    wrap: typeof withBefore,
    innermost: Step,
    all: Hooks[],
  ): Step {
    return all.reduceRight(
      (inner: Step, hooks) =>
        hooks[kind]
          ? this.#once(kind, inner, hooks, () => wrap(inner, hooks as Required<Hooks>), hooks)
          : inner,
      innermost,
    );
  }

  #once(
    kind: Stage['kind'] | undefined,
    inner: object,
    part: object | undefined,
    make: () => Step,
    hooks?: Hooks,
  ): Step {
    const byInner = entry(entry(this.#made, kind, newMap), part ?? this, newMap);
    return entry(byInner, inner, () => (kind ? this.#staged(make(), { kind, hooks }) : make()));
  }

  #staged(step: Step, stage: Stage): Step {
    return this.#observers.reduce((inner, each) => each.instrument?.(inner, stage) ?? inner, step);
  }
}

function newMap<Value>(): WeakMap<object, Value> {
  return new WeakMap();
}
