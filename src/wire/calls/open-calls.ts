import { entry } from '../../core/entry';
import type { IncomingCall } from './incoming-call';

/** What a peer's messages are doing, for whoever waits for them. */
export interface Work {
  readonly size: number;
  /** How many are owed an answer. */
  readonly answerable: number;
  /** Those that wait or run, in the order of their arrival. */
  list(): IncomingCall[];
  /** Resolves once these, or all, have been answered or have run to their end. */
  ended(calls?: IncomingCall[]): Promise<void>;
  /** Resolves once nothing at all runs, not even a cancelled handler. `undefined` if that is so now. */
  rest(): Promise<unknown> | undefined;
}

/** The messages of one peer that wait or run. An idle peer costs it no collection. */
export class OpenCalls implements Work {
  answerable = 0;
  #all: Set<IncomingCall> | undefined;
  /** Made at the first search, since most peers never name a call. A peer may use one name twice. */
  #byName: Map<unknown, Set<IncomingCall>> | undefined;
  #lingering: Set<Promise<unknown>> | undefined;
  #watchers: Set<(call: IncomingCall) => void> | undefined;

  get size(): number {
    return this.#all?.size ?? 0;
  }

  list(): IncomingCall[] {
    return [...(this.#all ?? [])];
  }

  /** Those whose `replyTo` this is. */
  named(replyTo: unknown): Iterable<IncomingCall> {
    if (!this.#byName) {
      this.#byName = new Map();
      for (const call of this.list()) this.#index(call);
    }
    return this.#byName.get(replyTo) ?? [];
  }

  add(call: IncomingCall): void {
    if ((this.#all ??= new Set()).has(call)) return;
    this.#all.add(call);
    if (call.isAnswerable) this.answerable++;
    this.#index(call);
  }

  /** Returns whether it was open. */
  delete(call: IncomingCall): boolean {
    if (!this.#all?.delete(call)) return false;
    const { isAnswerable, lingering, message } = call;
    if (isAnswerable) this.answerable--;
    const namesakes = this.#byName?.get(message.replyTo);
    if (namesakes?.delete(call) && namesakes.size === 0) this.#byName?.delete(message.replyTo);
    if (lingering) {
      (this.#lingering ??= new Set()).add(lingering);
      void lingering.then(() => this.#lingering?.delete(lingering));
    }
    this.#watchers?.forEach((watcher) => watcher(call));
    return true;
  }

  ended(calls = this.list()): Promise<void> {
    const left = new Set(calls.filter((call) => this.#all?.has(call)));
    return new Promise((resolve) => {
      if (left.size === 0) return resolve();
      const watcher = (call: IncomingCall): void => {
        if (!left.delete(call) || left.size > 0) return;
        this.#watchers?.delete(watcher);
        resolve();
      };
      (this.#watchers ??= new Set()).add(watcher);
    });
  }

  rest(): Promise<unknown> | undefined {
    if (this.size === 0 && !this.#lingering?.size) return undefined;
    return this.ended().then(() => Promise.all([...(this.#lingering ?? [])]));
  }

  #index(call: IncomingCall): void {
    if (this.#byName && call.isAnswerable)
      entry(this.#byName, call.message.replyTo, () => new Set()).add(call);
  }
}
