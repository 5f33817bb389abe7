import type { QueueCount } from '../../store/jobs';
import type { Connection } from '../../messages/connection';
import type { MessageContext } from '../../messages/context';
import type { Id } from '../../messages/id';
import type { Hooks } from '../../registry/hooks';
import type { Step } from '../steps/step';

/** One stage on a route, with the hooks that it runs, if any. */
export interface Stage {
  kind: 'around' | 'after' | 'validation' | 'before' | 'handler';
  hooks?: Hooks | undefined;
}

export interface WatchedStore {
  readonly location: string;
  census(): Promise<QueueCount[]>;
}

/** What this package's own tools watch besides messages. Global hooks carry one under `OBSERVER`. */
export interface Observer {
  /** Returns what to call when the connection has ended. */
  onConnection?(connection: Connection, transport: string): () => void;
  onPush?(connection: Connection, id: Id, payload: unknown): void;
  /** An item of a stream, just before it is written, with the context that the hooks saw. */
  onItem?(context: MessageContext, item: unknown): void;
  /** The meta that carries the active trace along with a call. */
  traceMeta?(): Record<string, string>;
  /** Its front controller has a store. Returns what to call when either has gone. */
  onStore?(store: WatchedStore): () => void;
  /** Wraps a step, which holds all the steps inside it, as routes are built. */
  instrument?(step: Step, stage: Stage): Step;
}

export const OBSERVER = Symbol.for('pigeonhole.observer');

export function observersIn(hooks: readonly Hooks[]): Observer[] {
  return hooks.flatMap((each) => (each as { [OBSERVER]?: Observer })[OBSERVER] ?? []);
}
