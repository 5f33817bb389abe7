import { finishesWithin } from '../deadline';
import { show } from '../messages/id';
import { warning, type Report } from '../report';

const PATIENCE_SECONDS = 10;

/**
 * The order of mounts and unmounts. Those that are asked for together are made in turn, and so are
 * those of one plugin. No other waits for one that has begun: that one's `onInit` or disposer may
 * be what asks, and would wait for ever.
 */
export class ChangeOrder {
  readonly #report: Report;
  /** The last of the changes that were asked for since one began. */
  #latest: Promise<unknown> = Promise.resolve();
  readonly #latestByPlugin = new Map<string | undefined, Promise<unknown>>();

  constructor(report: Report) {
    this.#report = report;
  }

  run<T>(plugin: string | undefined, change: () => Promise<T>): Promise<T> {
    const earlier = this.#latestByPlugin.get(plugin);
    const result = this.#latest.then(() => {
      this.#latest = Promise.resolve();
      return earlier ? this.#waitFor(earlier, plugin).then(change) : change();
    });
    const forget = (): void => {
      if (this.#latestByPlugin.get(plugin) === ended) this.#latestByPlugin.delete(plugin);
    };
    const ended = (this.#latest = result.then(forget, forget));
    this.#latestByPlugin.set(plugin, ended);
    return result;
  }

  /** Resolves once all that were asked for have been made or refused. */
  async settled(): Promise<void> {
    while (this.#latestByPlugin.size > 0) await Promise.all(this.#latestByPlugin.values());
  }

  /** Nothing tells a slow change from one that waits for this one, so a long wait is reported. */
  async #waitFor(earlier: Promise<unknown>, plugin: string | undefined): Promise<void> {
    if (await finishesWithin(earlier, PATIENCE_SECONDS * 1000)) return;
    const problem = `A change to the plugin ${show(plugin)} has waited ${PATIENCE_SECONDS} s for an earlier one.`;
    this.#report(
      warning(`${problem} If an onInit or a disposer awaits it, neither will ever end.`),
    );
    await earlier;
  }
}
