import { finishesWithin } from '../deadline';
import type { Class, Hooks, HooksSource } from '../messages/context';
import { show } from '../messages/id';
import { expectedError } from '../messages/message-error';
import { hooksMistakes } from '../registry/checks';
import { readRegistry, record } from '../registry/registry';
import { StartupError } from '../registry/startup-error';
import { Instances } from '../scopes/session-scope';
import { heed, hooksFrom, startPlugin, type Plugin } from './plugin';
import type { Router } from './router';
import type { RunningMessage } from './running-messages';

/** Adds, replaces and removes plugins, and disposes each once its last message has ended. */
export class Mounts {
  readonly #router: Router;
  readonly #retiring = new Set<Promise<unknown>>();
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(router: Router) {
    this.#router = router;
  }

  /** `timeout` is how long the streams of the plugin that is replaced may go on. */
  mount(
    name: string | undefined,
    classes: readonly Class[],
    hooks: readonly HooksSource[],
    timeout: number,
  ): Promise<void> {
    return this.#inTurn(async () => {
      const router = this.#router;
      this.#requireOpen();
      requireList('controllers', classes, name);
      requireList('hooks', hooks, name);
      const registry = readRegistry(classes, name, (id) => {
        const route = router.table.handlerOf(id);
        return route?.plugin === name ? undefined : route;
      });
      const plugin = await startPlugin(name, registry, hooks, router);
      if (router.state !== 'open') {
        await plugin.instances.dispose();
        this.#requireOpen();
      }
      await this.#swap(name, plugin, timeout);
    });
  }

  unmount(name: string, timeout: number): Promise<boolean> {
    return this.#inTurn(async () => {
      const isMounted = this.#router.state !== 'closed' && this.#router.table.plugins.has(name);
      if (isMounted) await this.#swap(name, undefined, timeout);
      return isMounted;
    });
  }

  use(source: HooksSource): () => void {
    this.#requireOpen();
    const { lifecycle, report } = this.#router;
    const key = Symbol('hooks');
    const instances = new Instances(lifecycle);
    const install = (globalHooks: Hooks[]): void =>
      void this.#swap(key, { key, position: 0, endpoints: [], globalHooks, instances });
    const installChecked = (): void => {
      const [hooks, findings] = [hooksFrom(source, instances), readRegistry([])];
      record(findings, {}, hooksMistakes(hooks));
      if (findings.problems.length > 0) void instances.dispose();
      heed(findings, report);
      install([hooks]);
    };
    const remove = (): void => void this.#swap(key, undefined);

    const making = typeof source === 'function' ? instances.add(source) : undefined;
    if (!making) {
      installChecked();
      return remove;
    }
    // Hooks may be a guard: if they cannot be made, messages fail instead of passing unguarded.
    const ready = making.then(installChecked).catch((cause: unknown) => {
      report(cause);
      install([{ around: () => Promise.reject(new Error(HOOKS_MISSING, { cause })) }]);
    });
    this.#router.pauseUntil(ready);
    this.#lastChange = Promise.all([this.#lastChange, ready]);
    return () => this.#router.pauseUntil(ready.then(remove));
  }

  /** Past the timeout, what still runs is aborted, and its instances are disposed when it ends. */
  async close(timeout: number): Promise<void> {
    const router = this.#router;
    router.state = 'draining';
    const leaving = [...router.closeListeners].map((listener) => listener());
    const drained = Promise.allSettled([this.#lastChange, ...leaving]).then(() =>
      router.running.idle(),
    );
    const isDrained = await finishesWithin(drained, timeout);
    router.state = 'closed';
    for (const { context } of router.running.list()) {
      context.stop(expectedError('CANCELLED', 'The dispatcher closed before the message ended'));
    }
    for (const plugin of [...router.table.plugins.values()].reverse()) await this.#retire(plugin);
    if (isDrained) await Promise.all(this.#retiring);
  }

  #inTurn<T>(change: () => Promise<T>): Promise<T> {
    const result = this.#lastChange.then(change);
    this.#lastChange = result.catch(() => undefined);
    return result;
  }

  #requireOpen(): void {
    if (this.#router.state === 'open') return;
    throw new StartupError([
      { message: 'The front controller is closed.', remedy: 'Create another.' },
    ]);
  }

  async #swap(key: Plugin['key'], plugin: Plugin | undefined, timeout = Infinity): Promise<void> {
    const { table, routeListeners } = this.#router;
    const old = table.swap(key, plugin);
    await Promise.all([
      old && this.#retire(old, timeout),
      ...[...routeListeners].map((listener) => listener()),
    ]);
  }

  /** Awaits the disposal only if the plugin is idle, as the caller may be one of its handlers. */
  async #retire(old: Plugin, timeout = Infinity): Promise<void> {
    const { running } = this.#router;
    const usesOld = ({ context }: RunningMessage): boolean => context.target.owners.includes(old);
    const idle = running.idle(usesOld);
    const retired: Promise<unknown> = idle
      .then(() => old.instances.dispose())
      .then(() => this.#retiring.delete(retired));
    this.#retiring.add(retired);
    if (running.list(usesOld).length === 0) return void (await retired);
    // A stream may last for ever, and would keep the old code with it.
    void finishesWithin(idle, timeout, false).then(() => {
      for (const { context, stream } of running.list(usesOld)) {
        if (stream) context.stop(expectedError('UNAVAILABLE', REPLACED));
      }
    });
  }
}

const REPLACED = "The stream's plugin was replaced or removed: open the stream again";
const HOOKS_MISSING = 'The hooks given to use() could not be made: mend or remove them.';

function requireList(name: string, value: unknown, plugin: string | undefined): void {
  if (Array.isArray(value)) return;
  const hint = name === 'controllers' ? ' Did you forget to await scanControllers()?' : '';
  const message = `The ${name} were given as ${show(value)}.`;
  throw new StartupError([{ plugin, message, remedy: `Give an array.${hint}` }]);
}
