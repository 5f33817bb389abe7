import type { Handler, Destination, Host } from './context';
import { handlerStep, type Call } from './handler';
import type { Id } from './id';
import type { Hooks } from './message-context';
import type { Endpoint, Plugin } from './plugin';
import { invalidId, unknownMessage } from './refusals';
import type { Registration } from './registry';
import { cancellable, type Step } from './step';
import { inOrder, withAfter, withAround, withBefore, withRules, withSchema } from './steps';

export interface Route extends Destination {
  /** As declared, whichever way a message spells it. */
  id: Id | undefined;
  /** The whole way of a message, holding only the steps that this route uses. */
  run: Step;
}

/** Never changed once built: a mount swaps in a new one, so no message meets it half-built. */
export interface RouteTable {
  /** By the id as declared. With both spellings of each, a large map is slower. */
  handlers: Map<unknown, Route>;
  /** By the id as text. */
  listeners: Map<string, Route[]>;
  unknown: Route;
  invalid: (id: unknown) => Route;
  registrations: Registration[];
}

/** For the routes of unknown ids, which call no controller. */
const NOBODY: Handler = { instance: undefined, method: undefined, type: Object, member: '' };

export function buildTable(groups: readonly Plugin[], host: Host, fallback?: Call): RouteTable {
  const globalHooks = inOrder(groups.flatMap((group) => group.globalHooks));
  const hookOwners = groups.filter((group) => group.globalHooks.length > 0);
  const routeOf = (run: Step, owners: object[], endpoint?: Endpoint): Route => {
    const { instance, method, type, member } = endpoint?.handler ?? NOBODY;
    const info = endpoint?.registration.info;
    return { id: info?.id, run, instance, method, type, member, host, info, owners };
  };
  const unrouted = (run: Step): Route => routeOf(run, hookOwners);
  const steps = new StepBuilder();
  const table: RouteTable = {
    handlers: new Map(),
    listeners: new Map(),
    unknown: unrouted(
      fallback
        ? steps.toHandler(fallback, globalHooks)
        : steps.observed((context) => unknownMessage(context.id), globalHooks),
    ),
    // Built for one message, so not by `steps`, which would keep it for good.
    invalid: (id) => unrouted(new StepBuilder().observed(() => invalidId(id), globalHooks)),
    registrations: [],
  };

  const listeners: [Registration, Route][] = [];
  for (const group of groups) {
    const owners = [group, ...hookOwners];
    for (const endpoint of group.endpoints) {
      const { registration, call, hooks } = endpoint;
      const { info } = registration;
      const run = steps.toHandler(call, globalHooks.concat(hooks), registration);
      const route = routeOf(run, owners, endpoint);
      table.registrations.push(registration);
      if (info.listener) listeners.push([registration, route]);
      else table.handlers.set(info.id, route);
    }
  }
  for (const [{ info }, route] of listeners.sort(([a], [b]) => a.order - b.order)) {
    const routes = table.listeners.get(String(info.id)) ?? [];
    routes.push(route);
    table.listeners.set(String(info.id), routes);
  }
  return table;
}

type Wrap<Inner, Part> = (inner: Inner, part: Part) => Step;

/** Makes each step once for one inner step and one part. */
function once<Inner, Part>(wrap: Wrap<Inner, Part>): Wrap<Inner, Part> {
  const made = new Map<Part, Map<Inner, Step>>();
  return (inner, part) => {
    const known = made.get(part)?.get(inner);
    if (known) return known;
    const step = wrap(inner, part);
    made.set(part, (made.get(part) ?? new Map<Inner, Step>()).set(inner, step));
    return step;
  };
}

/**
 * Builds the way of a message from the inside out, so each list is applied from its end. Routes
 * that have the same steps share them, which keeps thousands of routes in the CPU's cache.
 */
export class StepBuilder {
  readonly #handler = once(handlerStep);
  readonly #before = once(withBefore);
  readonly #schema = once(withSchema);
  readonly #cancellable = once<Step, void>(cancellable);
  readonly #after = once(withAfter);
  readonly #around = once(withAround);

  toHandler(call: Call, hooks: Hooks[], checks?: Registration): Step {
    let step = hooks.reduceRight(this.#before, this.#handler(call, checks?.output));
    if (checks) step = checks.schemas.reduceRight(this.#schema, withRules(step, checks.rules));
    return this.observed(step, hooks);
  }

  /** With only the hooks that see every outcome. */
  observed(step: Step, hooks: Hooks[]): Step {
    return hooks.reduceRight(this.#around, hooks.reduceRight(this.#after, this.#cancellable(step)));
  }
}
