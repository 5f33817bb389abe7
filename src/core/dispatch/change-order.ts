/**
 * The order of mounts and unmounts. Those that are asked for together are made in turn, and so are
 * those of one plugin. No other waits for one that has begun: that one's `onInit` or disposer may
 * be what asks, and would wait for ever.
 */
export class ChangeOrder {
  /** The last of the changes that were asked for since one began. */
  #latest: Promise<unknown> = Promise.resolve();
  readonly #latestByPlugin = new Map<string | undefined, Promise<unknown>>();

  run<T>(plugin: string | undefined, change: () => Promise<T>): Promise<T> {
    const earlier = this.#latestByPlugin.get(plugin);
    const result = this.#latest.then(() => {
      this.#latest = Promise.resolve();
      return earlier ? earlier.then(change) : change();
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
}
