import { finishesWithin } from '../../deadline';
import type { RouteInfo } from '../../messages/context';
import { show, type Id } from '../../messages/id';
import { hooksMistakes } from '../../registry/checks';
import { findingsAt, heed } from '../../registry/findings';
import type { Class, Hooks, HooksSource } from '../../registry/hooks';
import { takenNames } from '../../registry/keyed';
import { readRegistry, type Registration, takenIds } from '../../registry/registry';
import { StartupError } from '../../registry/startup-error';
import { Instances } from '../../scopes/instances';
import type { Gate } from '../invocation/gate';
import type { RunningMessage, RunningMessages } from '../invocation/running-messages';
import { ChangeOrder } from './change-order';
import { hooksFrom, startPlugin, type Plugin, type PluginHost } from './plugin';
import type { RouteTable } from './route-table';

/** Adds, replaces and removes plugins, and disposes each once its last message has ended. */
export class Mounts {
  readonly #table: RouteTable;
  readonly #gate: Gate;
  readonly #running: RunningMessages;
  readonly #host: PluginHost;
  readonly #listeners = new Set<() => Promise<void>>();
  readonly #retiring = new Set<Promise<unknown>>();
  readonly #order: ChangeOrder;
  #swaps = 0;

  constructor(table: RouteTable, gate: Gate, running: RunningMessages, host: PluginHost) {
    this.#table = table;
    this.#gate = gate;
    this.#running = running;
    this.#host = host;
    this.#order = new ChangeOrder(host.report);
  }

  has(name: string): boolean {
    return !this.#gate.isClosed && this.#table.plugins.has(name);
  }

  onRoutesChange(listener: () => Promise<void>): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** `timeout` is how long the streams of the plugin that is replaced may go on. */
  mount(
    name: string | undefined,
    classes: readonly Class[],
    hooks: readonly HooksSource[],
    timeout: number,
  ): Promise<void> {
    return this.#order.run(name, async () => {
      this.#requireOpen();
      requireList('controllers', classes, name);
      requireList('hooks', hooks, name);
      const rivalOf = (id: Id): RouteInfo | undefined => {
        const route = this.#table.handlerOf(id)?.info;
        return route?.plugin === name ? undefined : route;
      };
      const [registry, swaps] = [readRegistry(classes, name, rivalOf), this.#swaps];
      const { registrations } = registry;
      const others = (): Registration[] =>
        this.#table.registrations().filter(({ info }) => info.plugin !== name);
      registry.problems.push(...takenNames(registrations, others));
      const stored = registrations.filter(({ job, schedule, keyed }) => job ?? schedule ?? keyed);
      if (stored.length > 0) registry.problems.push(...(await this.#host.store.problemsOf(stored)));
      const plugin = await startPlugin(name, registry, hooks, this.#host);
      // Another plugin may have come while this one was starting.
      const taken =
        this.#swaps === swaps
          ? []
          : [...takenIds(registrations, rivalOf), ...takenNames(registrations, others)];
      if (!this.#gate.isOpen || taken.length > 0) {
        await plugin.instances.dispose();
        this.#requireOpen();
        throw new StartupError(taken);
      }
      await this.#swap(name, plugin, timeout);
    });
  }

  unmount(name: string, timeout: number): Promise<boolean> {
    return this.#order.run(name, async () => {
      const isMounted = this.has(name);
      if (isMounted) await this.#swap(name, undefined, timeout);
      return isMounted;
    });
  }

  use(source: HooksSource): () => void {
    this.#requireOpen();
    const { lifecycle, report } = this.#host;
    const key = Symbol('hooks');
    const instances = new Instances(lifecycle);
    const pluginOf = (globalHooks: Hooks[], instances: Instances): Plugin => ({
      key,
      position: 0,
      endpoints: [],
      globalHooks,
      instances,
    });
    const install = (hooks: Hooks[]): void => void this.#swap(key, pluginOf(hooks, instances));
    const installChecked = (): void => {
      const hooks = hooksFrom(source, instances);
      const findings = findingsAt({}, hooksMistakes(hooks));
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
    this.#gate.pauseUntil(ready);
    // They keep their place ahead of the hooks of any plugin that is mounted meanwhile.
    this.#table.swap(key, pluginOf([], new Instances(lifecycle)));
    return () => this.#gate.pauseUntil(ready.then(remove));
  }

  /** Resolves once the changes that were asked for have been made or refused. */
  settled(): Promise<unknown> {
    return Promise.all([this.#order.settled(), this.#gate.pause]);
  }

  /** The youngest go first. One that a message still uses is disposed when that ends. */
  async retireAll(): Promise<void> {
    for (const plugin of [...this.#table.plugins.values()].reverse()) await this.#retire(plugin);
  }

  /** Resolves once all that was replaced or removed has been disposed. */
  retired(): Promise<unknown> {
    return Promise.all(this.#retiring);
  }

  #requireOpen(): void {
    if (this.#gate.isOpen) return;
    throw new StartupError([
      { message: 'The front controller is closed.', remedy: 'Create another.' },
    ]);
  }

  async #swap(key: Plugin['key'], plugin: Plugin | undefined, timeout = Infinity): Promise<void> {
    const old = this.#table.swap(key, plugin);
    this.#swaps++;
    await Promise.all([
      old && this.#retire(old, timeout),
      ...[...this.#listeners].map((listener) => listener()),
    ]);
  }

  /** Awaits the disposal only if the plugin is idle, as the caller may be one of its handlers. */
  async #retire(old: Plugin, timeout = Infinity): Promise<void> {
    const running = this.#running;
    const usesOld = ({ route }: RunningMessage): boolean => route.owners.includes(old);
    const idle = running.idle(usesOld);
    const retired: Promise<unknown> = idle
      .then(() => old.instances.dispose())
      .then(() => this.#retiring.delete(retired));
    this.#retiring.add(retired);
    if (running.list(usesOld).length === 0) return void (await retired);
    void finishesWithin(idle, timeout, false).then(() => {
      for (const message of running.list(usesOld)) message.retireStream();
    });
  }
}

const HOOKS_MISSING = 'The hooks given to use() could not be made: mend or remove them.';

function requireList(name: string, value: unknown, plugin: string | undefined): void {
  if (Array.isArray(value)) return;
  const hint = name === 'controllers' ? ' Did you forget to await scanControllers()?' : '';
  const message = `The ${name} were given as ${show(value)}.`;
  throw new StartupError([{ plugin, message, remedy: `Give an array.${hint}` }]);
}
