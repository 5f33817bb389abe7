import { callStack } from '../../call-stack';
import { finishesWithin } from '../../deadline';
import { show } from '../../messages/id';
import { StartupError } from '../../registry/startup-error';
import { warning, type Report } from '../../report';

/** The pauses double from a millisecond, so these take 16 s. */
const LOOKS = 14;

/**
 * Makes mounts and unmounts one at a time, in the order in which they were asked for. One that the
 * present change waits for, by way of an `onInit` or a disposer, goes ahead: neither could end.
 */
export class ChangeOrder {
  readonly #report: Report;
  readonly #changing = new Set<string | undefined>();
  #last: Promise<unknown> = Promise.resolve();

  constructor(report: Report) {
    this.#report = report;
  }

  async run<T>(plugin: string | undefined, change: () => Promise<T>): Promise<T> {
    const earlier = this.#last;
    let end!: () => void;
    // Not this function's own promise: the stack shows who awaits that only if nobody else does.
    this.#last = Promise.all([earlier, new Promise<void>((resolve) => (end = resolve))]).then(
      () => {},
    );
    try {
      await (this.#changing.size === 0 ? earlier : this.#turnAfter(earlier, plugin));
      return await changePlugin(plugin, this.#changing, change);
    } finally {
      end();
    }
  }

  /** Resolves once all that were asked for have been made or refused. */
  settled(): Promise<unknown> {
    return this.#last;
  }

  /** It looks again and again, since an `onInit` may ask first and await later. */
  async #turnAfter(earlier: Promise<unknown>, plugin: string | undefined): Promise<void> {
    await Promise.resolve();
    for (let look = 0; look < LOOKS; look++) {
      if (callStack().has(changePlugin.name) || (await finishesWithin(earlier, 2 ** look))) return;
    }
    const problem = `A change to the plugin ${show(plugin)} is still waiting for an earlier change.`;
    this.#report(
      warning(`${problem} If an onInit or a disposer waits for it, let that use await.`),
    );
    await earlier;
  }
}

/** It stays on the stack for as long as the change runs. */
async function changePlugin<T>(
  plugin: string | undefined,
  changing: Set<string | undefined>,
  change: () => Promise<T>,
): Promise<T> {
  if (changing.has(plugin)) {
    const message = 'An onInit or a disposer awaits a change to a plugin that is being changed.';
    throw new StartupError([{ plugin, message, remedy: 'Do not await it there.' }]);
  }
  changing.add(plugin);
  try {
    return await change();
  } finally {
    changing.delete(plugin);
  }
}
