import { show } from '../core/messages/id';
import { describeCause } from '../core/messages/cause';

/** Which stage of a pipeline. The index counts from 0. */
export interface StagePlace {
  readonly name: string;
  readonly index: number;
}

export function describeStage({ name, index }: StagePlace): string {
  return `stage ${index} (${show(name)})`;
}

/** A stage failed. What it threw is the `cause`. */
export class PipelineError extends Error {
  readonly stage: string;
  readonly index: number;

  constructor(place: StagePlace, cause: unknown) {
    super(`Pipeline ${describeStage(place)} failed: ${describeCause(cause)}`, { cause });
    this.stage = place.name;
    this.index = place.index;
  }

  static {
    this.prototype.name = 'PipelineError';
  }
}
