import { hooksMistake } from './annotation-checks';
import { finishesWithin } from './deadline';
import { show } from './id';
import type { Class, Hooks, HooksSource } from './message-context';
import { expectedError } from './message-error';
import { hooksFrom, startPlugin, type Plugin } from './plugin';
import { readRegistry } from './registry';
import type { Router } from './router';
import { Instances } from './scopes';
import { StartupError } from './startup-error';

/** A plugin's name, a token for hooks added by `use`, or `undefined` for what `create` was given. */
type Key = string | symbol | undefined;

/** Adds, replaces and removes groups, and disposes each once its last message has ended. */
export class Mounts {
  readonly #router: Router;
  readonly #retiring = new Set<Promise<unknown>>();
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(router: Router) {
    this.#router = router;
  }

  mount(
    name: string | undefined,
    classes: readonly Class[],
    hooks: readonly HooksSource[],
  ): Promise<void> {
    return this.#inTurn(async () => {
      this.#requireOpen();
      requireList('controllers', classes, name);
      requireList('hooks', hooks, name);
      const others = this.#router.table.registrations.filter(({ info }) => info.plugin !== name);
      const taken = others.map(({ info }) => info);
      const group = await startPlugin(
        readRegistry(classes, name, taken),
        hooks,
        this.#router.lifecycle,
        name,
      );
      if (this.#router.state !== 'open') {
        await group.instances.dispose();
        this.#requireOpen();
      }
      await this.#swap(name, group);
    });
  }

  unmount(name: string): Promise<boolean> {
    return this.#inTurn(async () => {
      const isMounted = this.#router.isMounted(name);
      if (isMounted) await this.#swap(name, undefined);
      return isMounted;
    });
  }

  use(source: HooksSource): () => void {
    this.#requireOpen();
    const key = Symbol('hooks');
    const instances = new Instances(this.#router.lifecycle);
    const install = (globalHooks: Hooks[]): void =>
      void this.#swap(key, { endpoints: [], globalHooks, instances });
    const installChecked = (): void => {
      const hooks = hooksFrom(source, instances);
      const mistake = hooksMistake(hooks);
      if (!mistake) return install([hooks]);
      void instances.dispose();
      throw new StartupError([mistake]);
    };
    const remove = (): void => void this.#swap(key, undefined);

    const making = typeof source === 'function' ? instances.add(source) : undefined;
    if (!making) {
      installChecked();
      return remove;
    }
    // Hooks may be a guard: if they cannot be made, messages fail instead of passing unguarded.
    const ready = making.then(installChecked).catch((cause: unknown) => {
      this.#router.report(cause);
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
    for (const { context } of router.running.of()) {
      context.stop(expectedError('CANCELLED', 'The dispatcher closed before the message ended'));
    }
    for (const key of [...this.#router.plugins.keys()].reverse()) await this.#swap(key, undefined);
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

  async #swap(key: Key, group: Plugin | undefined): Promise<void> {
    const old = this.#router.plugins.get(key);
    if (group) this.#router.plugins.set(key, group);
    else this.#router.plugins.delete(key);
    if (this.#router.state !== 'closed') this.#router.rebuild();
    await Promise.all([
      old && this.#retire(old),
      ...[...this.#router.routeListeners].map((watcher) => watcher()),
    ]);
  }

  /** Awaits the disposal only if the group is idle, as the caller may be one of its handlers. */
  async #retire(old: Plugin): Promise<void> {
    const { running } = this.#router;
    const retired: Promise<unknown> = running
      .idle(old)
      .then(() => old.instances.dispose())
      .then(() => this.#retiring.delete(retired));
    this.#retiring.add(retired);
    if (running.of(old).length === 0) await retired;
  }
}

const HOOKS_MISSING = 'The hooks given to use() could not be made: mend or remove them.';

function requireList(name: string, value: unknown, plugin: string | undefined): void {
  if (Array.isArray(value)) return;
  const hint = name === 'controllers' ? ' Did you forget to await scanControllers()?' : '';
  const message = `The ${name} were given as ${show(value)}.`;
  throw new StartupError([{ plugin, message, remedy: `Give an array.${hint}` }]);
}
