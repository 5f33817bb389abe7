import { entry } from '../../entry';
import { canonical, respelled, type Id } from '../../messages/id';
import { invalidId, unknownMessage } from '../../messages/refusals';
import type { Hooks } from '../../registry/hooks';
import type { Registration } from '../../registry/registry';
import type { Destination, Method } from '../invocation/destination';
import { callSingleton } from '../steps/handler-call';
import type { Step } from '../steps/step';
import { observersIn, type Observer } from './observer';
import { inOrder, type Endpoint, type Plugin } from './plugin';
import { RouteBuilder } from './route-builder';

export interface Route extends Destination {
  /** All the steps that this route uses, and no others. */
  readonly run: Step;
}

interface Listeners {
  endpoints: Map<Endpoint, Plugin>;
  routes: Route[] | undefined;
}

/** What every route is built with. */
interface Shared {
  hooks: Hooks[];
  owners: Plugin[];
  observers: Observer[];
  steps: RouteBuilder;
  unknown?: Route;
}

/** The routes of all plugins. A change costs no more than the routes that it touches. */
export class RouteTable {
  /** The usual look-up: by the id as declared. With both spellings of each, a large map is slower. */
  readonly handlers = new Map<unknown, Route>();
  readonly plugins = new Map<Plugin['key'], Plugin>();
  /** These three are by the canonical id. */
  readonly #claims = new Map<Id, Registration>();
  readonly #internal = new Map<unknown, Route>();
  readonly #listeners = new Map<Id, Listeners>();
  readonly #fallback: Method | undefined;
  /** Missing when the global hooks have changed: many mounts in a row then share one rebuild. */
  #shared: Shared | undefined;
  #mounts = 0;

  constructor(fallback: Method | undefined) {
    this.#fallback = fallback;
  }

  get observers(): readonly Observer[] {
    return this.build().observers;
  }

  registrations(): Registration[] {
    return [...this.plugins.values()].flatMap(({ endpoints }) =>
      endpoints.map(({ registration }) => registration),
    );
  }

  handlerOf(id: Id): Registration | undefined {
    return this.#claims.get(canonical(id));
  }

  /** Replaces the plugin under a key, and returns the one that was there. */
  swap(key: Plugin['key'], plugin: Plugin | undefined): Plugin | undefined {
    const old = this.plugins.get(key);
    for (const endpoint of old?.endpoints ?? []) this.#remove(endpoint);
    if (old?.globalHooks.length || plugin?.globalHooks.length) {
      this.#shared = undefined;
      this.handlers.clear();
    }
    if (!plugin) return this.plugins.delete(key) ? old : undefined;
    plugin.position = old?.position ?? this.#mounts++;
    this.plugins.set(key, plugin);
    for (const endpoint of plugin.endpoints) this.#add(endpoint, plugin);
    if (this.#shared) this.#buildHandlers(plugin, this.#shared);
    return old;
  }

  build(): Shared {
    if (this.#shared) return this.#shared;
    const plugins = [...this.plugins.values()];
    const owners = plugins.filter((plugin) => plugin.globalHooks.length > 0);
    const hooks = inOrder(owners.flatMap((plugin) => plugin.globalHooks));
    const observers = observersIn(hooks);
    const shared = (this.#shared = {
      hooks,
      owners,
      observers,
      steps: new RouteBuilder(observers),
    });
    for (const plugin of plugins) this.#buildHandlers(plugin, shared);
    for (const listeners of this.#listeners.values()) listeners.routes = undefined;
    return shared;
  }

  /** The slower look-up, which always finds a route. */
  find(id: Id, isFromClient: boolean): Route {
    const shared = this.build();
    const known = this.handlers.get(id) ?? this.handlers.get(respelled(id));
    const internal = known || isFromClient ? undefined : this.#internal.get(canonical(id));
    return known ?? internal ?? (shared.unknown ??= this.#unknown(shared));
  }

  invalid(id: unknown): Route {
    const shared = this.build();
    const run = shared.steps.observed(() => invalidId(id), shared.hooks);
    return routeOf(run, shared.owners, shared.observers);
  }

  hasListeners(id: Id): boolean {
    return this.#listeners.has(canonical(id));
  }

  listeners(id: Id): Route[] {
    const [shared, listeners] = [this.build(), this.#listeners.get(canonical(id))];
    if (!listeners || listeners.routes) return listeners?.routes ?? [];
    return (listeners.routes = [...listeners.endpoints]
      .sort(
        ([a, p], [b, q]) => a.registration.order - b.registration.order || p.position - q.position,
      )
      .map(([each, plugin]) => this.#routeTo(each, [plugin, ...shared.owners], shared)));
  }

  #add(endpoint: Endpoint, plugin: Plugin): void {
    const { info } = endpoint.registration;
    if (!info.listener) return void this.#claims.set(canonical(info.id), endpoint.registration);
    const none = (): Listeners => ({ endpoints: new Map(), routes: undefined });
    const listeners = entry(this.#listeners, canonical(info.id), none);
    listeners.endpoints.set(endpoint, plugin);
    listeners.routes = undefined;
  }

  #remove(endpoint: Endpoint): void {
    const { id, listener } = endpoint.registration.info;
    if (!listener) {
      this.handlers.delete(id);
      for (const map of [this.#claims, this.#internal]) map.delete(canonical(id));
      return;
    }
    const listeners = this.#listeners.get(canonical(id)) as Listeners;
    listeners.endpoints.delete(endpoint);
    listeners.routes = undefined;
    if (listeners.endpoints.size === 0) this.#listeners.delete(canonical(id));
  }

  #buildHandlers(plugin: Plugin, shared: Shared): void {
    const owners = [plugin, ...shared.owners];
    for (const endpoint of plugin.endpoints) {
      const { id, listener, internal } = endpoint.registration.info;
      if (listener) continue;
      const route = this.#routeTo(endpoint, owners, shared);
      if (internal) this.#internal.set(canonical(id), route);
      else this.handlers.set(id, route);
    }
  }

  #routeTo(endpoint: Endpoint, owners: Plugin[], { hooks, observers, steps }: Shared): Route {
    const all = endpoint.hooks.length === 0 ? hooks : hooks.concat(endpoint.hooks);
    const run = steps.toHandler(endpoint.call, all, endpoint.registration);
    return routeOf(run, owners, observers, endpoint);
  }

  #unknown({ hooks, owners, observers, steps }: Shared): Route {
    const method = this.#fallback;
    const run = method
      ? steps.toHandler(callSingleton, hooks)
      : steps.observed(({ context }) => unknownMessage(context.id), hooks);
    return routeOf(run, owners, observers, { method });
  }
}

function routeOf(
  run: Step,
  owners: Plugin[],
  observers: Observer[],
  { instance, method, registration }: Partial<Endpoint> = {},
): Route {
  const { info, type = Object, member = '', output, item } = registration ?? {};
  return {
    id: info?.id,
    run,
    instance,
    method,
    type,
    member,
    info,
    output,
    item,
    owners,
    observers,
  };
}
