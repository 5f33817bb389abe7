import { show } from '../core/messages/id';
import type { RetrySettings } from '../core/policies/retry';
import { clash } from './declared-type';
import { SIDES, type Sides } from './define-stage';
import { describeStage, type StagePlace } from './pipeline-error';
import type { StageContext } from './stage';

/** Watches runs stage by stage. Whatever it throws is reported and changes nothing. */
export interface Subscriber {
  /** A stage gave a value. */
  next?(value: unknown, stage: StagePlace): unknown;
  /** The run failed, with its retries spent. */
  error?(error: unknown, stage: StagePlace): unknown;
  /** The run succeeded. */
  complete?(): unknown;
}

/** A stage of any form, brought to one. */
export interface Link extends Sides {
  name: string;
  order: number;
  /** Whether it was added by `flatMap`. */
  spreads: boolean;
  work: ((input: unknown, context: StageContext) => unknown) | Plan;
}

/** All that a pipeline is. */
export interface Plan {
  links: readonly Link[];
  /** Whether a run gives a list, as it does from the first `flatMap` on. */
  givesMany: boolean;
  resources: object | undefined;
  retry: RetrySettings | undefined;
  subscribers: readonly Subscriber[];
}

export const PLAN = Symbol.for('pigeonhole.pipeline-plan');

interface StageObject {
  name?: unknown;
  order?: unknown;
  process?: (input: unknown, context: StageContext) => unknown;
  [SIDES]?: Sides;
  [PLAN]?: Plan;
}

function isStageClass(stage: unknown): stage is new () => StageObject {
  if (typeof stage !== 'function' || 'process' in stage) return false;
  const prototype = stage.prototype as StageObject | undefined;
  // A `process` written as a field is not on the prototype.
  return (
    prototype?.process !== undefined || /^class\b/.test(Function.prototype.toString.call(stage))
  );
}

export function linkOf(given: unknown, spreads = false): Link {
  const stage = (isStageClass(given) ? new given() : (given ?? {})) as StageObject;
  const plan = stage[PLAN];
  const work = plan ?? stage.process?.bind?.(stage) ?? (stage as Link['work']);
  if (!plan && typeof work !== 'function') {
    const forms = 'a function, an object or class with process, or a pipeline';
    throw new TypeError(`A stage was given as ${show(given)}: give ${forms}.`);
  }
  const { order = 0 } = stage;
  if (typeof order !== 'number' || Number.isNaN(order)) {
    throw new TypeError(`A stage has the order ${show(order)}: give a number.`);
  }
  const className = stage.constructor === Object ? undefined : stage.constructor?.name;
  const name = typeof stage.name === 'string' ? stage.name : className;
  const { input, output } = plan ? sidesOf(plan) : (stage[SIDES] ?? {});
  return {
    name: plan ? 'pipeline' : name || 'anonymous',
    order,
    spreads,
    work,
    input,
    output: spreads ? undefined : output,
  };
}

function sidesOf({ links, givesMany }: Plan): Sides {
  const list = { type: Array, nullable: false };
  return { input: links[0]?.input, output: givesMany ? list : links.at(-1)?.output };
}

/** Refuses neighbours that no value could pass between, from link `first` to link `last`. */
export function checkSeams(links: readonly Link[], first: number, last: number): void {
  for (let index = first; index < last; index++) {
    const [left, right] = [links[index], links[index + 1]];
    const types = clash(left?.output, right?.input);
    if (!left || !right || !types) continue;
    const gives = `${describeStage({ name: left.name, index })} gives ${types[0]}`;
    const takes = `${describeStage({ name: right.name, index: index + 1 })} takes ${types[1]}`;
    throw new TypeError(`Pipeline ${gives}, but ${takes}: put a stage between them that converts.`);
  }
}

export function indexOf({ links }: Plan, name: string): number {
  const names = links.map((link) => link.name);
  const index = names.indexOf(name);
  if (index === -1) {
    throw new RangeError(`No stage is named ${show(name)}. The stages are: ${names.join(', ')}.`);
  }
  if (index === names.lastIndexOf(name)) return index;
  throw new RangeError(`Several stages are named ${show(name)}: give each a name of its own.`);
}
