import type { Backend } from './backend';
import type { Registration } from './registry';
import { onAbort } from './cancellation';
import { Context, type Delivery, type Host } from './context';
import { idOf } from './definition';
import { createDispatcher, type Dispatcher } from './dispatcher';
import type { Call } from './handler';
import { isId, respelled, show, type Id } from './id';
import type { Lifecycle } from './lifecycle';
import type { Report } from './report';
import type { Plugin } from './plugin';
import { cancelledError, dispatcherClosed, invalidId } from './refusals';
import type { MessageResponse } from './response';
import { buildTable, type Route, type RouteTable } from './routes';
import { RunningMessages } from './running';
import { isPending, promised, type Outcome } from './step';

function stopOnAbort(context: Context, signal: NonNullable<Delivery['signal']>): () => void {
  return onAbort(signal, () => context.stop(cancelledError()));
}

/** Starts messages on their routes and keeps track of those that are running. */
export class Router implements Host, Backend {
  readonly report: Report;
  readonly lifecycle: Lifecycle;
  readonly running = new RunningMessages();
  /** Told when closing begins, and waited for: a watcher stops, a worker finishes what it has taken. */
  readonly closeListeners = new Set<() => unknown>();
  readonly routeListeners = new Set<() => Promise<void>>();
  readonly plugins = new Map<string | symbol | undefined, Plugin>();
  table: RouteTable;
  /** While `draining`, only admitted messages run: those that a running one sends or a worker took. */
  state: 'open' | 'draining' | 'closed' = 'open';
  /** New messages wait for this, so that none slips past hooks that are still being made. */
  #pause: Promise<unknown> | undefined;
  readonly #fallback: Call | undefined;
  readonly #close: Dispatcher['close'];

  constructor(
    report: Report,
    lifecycle: Lifecycle,
    fallback: Call | undefined,
    close: Dispatcher['close'],
  ) {
    this.report = report;
    this.lifecycle = lifecycle;
    this.#fallback = fallback;
    this.#close = close;
    this.table = buildTable([], this, fallback);
  }

  get isOpen(): boolean {
    return this.state === 'open';
  }

  registrations(): Registration[] {
    return this.table.registrations;
  }

  isMounted(plugin: string): boolean {
    return this.plugins.has(plugin);
  }

  onRoutesChange(listener: () => Promise<void>): () => void {
    this.routeListeners.add(listener);
    return () => void this.routeListeners.delete(listener);
  }

  onClose(listener: () => unknown): () => void {
    this.closeListeners.add(listener);
    return () => void this.closeListeners.delete(listener);
  }

  rebuild(): void {
    this.table = buildTable([...this.plugins.values()], this, this.#fallback);
  }

  pauseUntil(ready: Promise<unknown>): void {
    const pause: Promise<unknown> = Promise.all([this.#pause, ready]).then(() => {
      if (this.#pause === pause) this.#pause = undefined;
    });
    this.#pause = pause;
  }

  dispatch(target: unknown, payload: unknown, delivery?: Delivery, isAccepted = false): Outcome {
    const id = idOf(target);
    const route = this.table.handlers.get(id);
    if (route === undefined || this.state !== 'open' || this.#pause !== undefined) {
      return this.#dispatchUnusual(route, id, payload, delivery, isAccepted);
    }
    return this.#run(route, new Context(route.id as Id, payload, route, delivery));
  }

  async publish(
    target: unknown,
    payload: unknown,
    delivery?: Delivery,
    isAccepted = false,
  ): Promise<MessageResponse[]> {
    while (this.#pause) await this.#pause;
    if (this.#refuses(isAccepted)) return [dispatcherClosed()];
    const id = idOf(target);
    if (!isId(id)) return [invalidId(id)];
    const routes = this.table.listeners.get(String(id)) ?? [];
    const turns = routes.map((route) => ({
      route,
      context: new Context(route.id as Id, payload, route, delivery),
    }));
    const responses = this.#inTurn(turns);
    // A listener that still awaits its turn must outlast an unmount too.
    for (const { context } of turns) this.hold(context, responses);
    return responses;
  }

  hold(context: Context, work: Promise<unknown>): void {
    this.running.add(context, work);
  }

  dispatcherFor(context: Context): Dispatcher {
    const inherit = (options?: Delivery): Delivery => ({
      session: context.session,
      meta: { ...context.meta, ...options?.meta },
      signal: options?.signal,
    });
    return createDispatcher(
      (id, payload, options) => promised(this.dispatch(id, payload, inherit(options), true)),
      (id, payload, options) => this.publish(id, payload, inherit(options), true),
      this.#close,
    );
  }

  #refuses(isAccepted: boolean): boolean {
    return this.state === 'closed' || (this.state === 'draining' && !isAccepted);
  }

  async #dispatchLater(...message: Parameters<Router['dispatch']>): Promise<MessageResponse> {
    await this.#pause;
    return this.dispatch(...message);
  }

  /** Kept apart, so that the usual way is short enough for V8 to inline. */
  #dispatchUnusual(
    found: Route | undefined,
    id: unknown,
    payload: unknown,
    delivery: Delivery | undefined,
    isAccepted: boolean,
  ): Outcome {
    if (this.#refuses(isAccepted)) return dispatcherClosed();
    if (this.#pause) return this.#dispatchLater(id, payload, delivery, isAccepted);
    const { handlers, unknown, invalid } = this.table;
    const route = found ?? (isId(id) ? (handlers.get(respelled(id)) ?? unknown) : invalid(id));
    const ownId = route.id ?? (isId(id) ? id : show(id));
    return this.#run(route, new Context(ownId, payload, route, delivery));
  }

  #run(route: Route, context: Context): Outcome {
    const outcome = route.run(context);
    if (isPending(outcome)) this.#follow(context, outcome);
    return outcome;
  }

  #follow(context: Context, outcome: Promise<MessageResponse>): void {
    const signal = context.callerSignal;
    let stopListening: (() => void) | undefined;
    try {
      if (signal) stopListening = stopOnAbort(context, signal);
    } catch (cause) {
      const problem = 'The signal option is no AbortSignal: give controller.signal.';
      this.report(new TypeError(problem, { cause }), context);
    }
    this.running.add(context, outcome, stopListening);
  }

  async #inTurn(turns: { route: Route; context: Context }[]): Promise<MessageResponse[]> {
    const responses: MessageResponse[] = [];
    for (const { route, context } of turns) {
      const response = await this.#run(route, context);
      // Publishers seldom read the responses. An INTERNAL was reported where it arose.
      if (!response.ok && !['INTERNAL', 'CANCELLED'].includes(response.error.code)) {
        this.report(response.error, context);
      }
      responses.push(response);
    }
    return responses;
  }
}
