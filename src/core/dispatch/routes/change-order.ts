import { callStack } from '../../call-stack';
import { finishesWithin } from '../../deadline';
import { show } from '../../messages/id';
import { StartupError } from '../../registry/startup-error';
import { warning, type Report } from '../../report';

/** The pauses double from a millisecond, so these take 16 s. */
const LOOKS = 14;

let changesAsked = 0;

/** One mount or unmount, from when it is asked for until it has been made or refused. */
class Change {
  readonly plugin: string | undefined;
  /** The name under which it stands on the call stack while it is being made. */
  readonly frame = `pluginChange${++changesAsked}`;
  readonly ended: Promise<void>;
  readonly isCalledAhead: Promise<void>;
  end!: () => void;
  callAhead!: () => void;

  constructor(plugin: string | undefined) {
    this.plugin = plugin;
    this.ended = new Promise((resolve) => (this.end = resolve));
    this.isCalledAhead = new Promise((resolve) => (this.callAhead = resolve));
  }
}

/**
 * Makes mounts and unmounts one at a time, in the order in which they were asked for. One that the
 * present change waits for, by way of an `onInit` or a disposer, goes ahead: neither could end.
 */
export class ChangeOrder {
  readonly #report: Report;
  readonly #pending = new Set<Change>();
  readonly #running = new Set<Change>();
  #last: Promise<unknown> = Promise.resolve();
  #hasWarned = false;

  constructor(report: Report) {
    this.#report = report;
  }

  async run<T>(plugin: string | undefined, make: () => Promise<T>): Promise<T> {
    const [change, earlier] = [new Change(plugin), this.#last];
    // Not this function's own promise: the stack shows who awaits that only if nobody else does.
    this.#last = earlier.then(() => change.ended);
    this.#pending.add(change);
    try {
      await (this.#pending.size === 1 ? earlier : this.#turnOf(change, earlier));
      this.#running.add(change);
      return await Object.defineProperty(async () => await make(), 'name', {
        value: change.frame,
      })();
    } finally {
      for (const changes of [this.#pending, this.#running]) changes.delete(change);
      this.#hasWarned = false;
      change.end();
    }
  }

  /** Resolves once all that were asked for have been made or refused. */
  settled(): Promise<unknown> {
    return this.#last;
  }

  /** It looks again and again, since an `onInit` may ask first and await later. */
  async #turnOf(change: Change, earlier: Promise<unknown>): Promise<void> {
    const turn = Promise.race([earlier, change.isCalledAhead]);
    await Promise.resolve();
    for (let look = 0; look < LOOKS; look++) {
      const stack = callStack();
      const waiting = [...this.#running].filter(({ frame }) => stack.has(frame));
      if (waiting.length > 0) return this.#goAhead(change, waiting);
      if (await finishesWithin(turn, 2 ** look)) return;
    }
    const problem = `A change to the plugin ${show(change.plugin)} is still waiting for an earlier one.`;
    const remedy = 'If an onInit or a disposer waits for it, let that await it directly.';
    if (!this.#hasWarned) this.#report(warning(`${problem} ${remedy}`));
    this.#hasWarned = true;
    await turn;
  }

  /** The changes to one plugin keep their order, so those that were asked for earlier go first. */
  async #goAhead(change: Change, waiting: Change[]): Promise<void> {
    const { plugin } = change;
    if (waiting.some((each) => each.plugin === plugin)) {
      const message = 'An onInit or a disposer awaits a change to its own plugin.';
      throw new StartupError([{ plugin, message, remedy: 'Do not await it there.' }]);
    }
    for (const earlier of this.#pending) {
      if (earlier === change) return;
      if (earlier.plugin !== plugin) continue;
      earlier.callAhead();
      await earlier.ended;
    }
  }
}
