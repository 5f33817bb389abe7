import { isConnectionEvent } from '../messages/connection';
import { idOf } from '../messages/definition';
import {
  createDispatcher,
  type CloseOptions,
  type StreamingDispatcher,
} from '../messages/dispatcher';
import { isId, show, type Id } from '../messages/id';
import { dispatcherClosed, invalidId } from '../messages/refusals';
import { failure, type MessageResponse } from '../messages/response';
import { warning, type Report } from '../report';
import { LocalRooms, roomsOver, type Rooms } from '../rooms/local-rooms';
import type { Lifecycle } from '../scopes/lifecycle';
import { streamLocally } from '../streams/stream-reader';
import type { Backend } from './backend';
import type { Method } from './handler-step';
import { Context, type Delivery } from './invocation';
import { RouteTable } from './route-table';
import { RunningMessages } from './running-messages';
import { promised, type Outcome } from './step';

/** How many messages may wait for one another through `context.dispatcher`. */
const MOST_NESTED = 10_000;
/** At each so many levels a nested message starts on a fresh stack. */
const LEVELS_A_STACK = 100;

type Close = (options: CloseOptions | undefined, caller: Context) => Promise<void>;

/** Starts messages on their routes and keeps track of those that are running. */
export class Router {
  readonly report: Report;
  readonly lifecycle: Lifecycle;
  readonly table: RouteTable;
  readonly running = new RunningMessages();
  readonly localRooms = new LocalRooms();
  readonly rooms: Rooms;
  readonly closeListeners = new Set<() => unknown>();
  readonly routeListeners = new Set<() => Promise<void>>();
  /** While `draining`, only accepted messages run: those that a running one sends or a worker took. */
  state: 'open' | 'draining' | 'closed' = 'open';
  /** New messages wait for this, so that none slips past hooks that are still being made. */
  #pause: Promise<unknown> | undefined;
  readonly #handlers: RouteTable['handlers'];
  readonly #close: Close;

  constructor(report: Report, lifecycle: Lifecycle, fallback: Method | undefined, close: Close) {
    this.report = report;
    this.lifecycle = lifecycle;
    this.table = new RouteTable(this, fallback);
    this.rooms = roomsOver(this.localRooms, report);
    this.#handlers = this.table.handlers;
    this.#close = close;
  }

  pauseUntil(ready: Promise<unknown>): void {
    const pause: Promise<unknown> = Promise.all([this.#pause, ready]).then(() => {
      if (this.#pause === pause) this.#pause = undefined;
    });
    this.#pause = pause;
  }

  dispatch(target: unknown, payload: unknown, delivery?: Delivery, isAccepted = false): Outcome {
    const id = idOf(target);
    const route = this.#handlers.get(id);
    if (route === undefined || this.state !== 'open' || this.#pause !== undefined) {
      return this.#dispatchUnusual(id, payload, delivery, isAccepted);
    }
    return route.run(new Context(route.id as Id, payload, route, delivery));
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
    // Only a connection speaks of its own start and end.
    if (delivery?.isRemote && !delivery.connection && isConnectionEvent(id)) return [];
    const contexts = this.table
      .listeners(id)
      .filter((route) => !(route.info?.internal && delivery?.client))
      .map((route) => new Context(route.id as Id, payload, route, delivery));
    // A listener that still awaits its turn must outlast an unmount too.
    for (const { running } of contexts) running.hold();
    const responses: MessageResponse[] = [];
    for (const context of contexts) {
      const response = await context.target.run(context);
      // Publishers seldom read the responses. An INTERNAL was reported where it arose.
      if (!response.ok && !['INTERNAL', 'CANCELLED'].includes(response.error.code)) {
        this.report(response.error, context);
      }
      responses.push(response);
    }
    for (const { running } of contexts) running.release();
    return responses;
  }

  dispatcherFor(sender: Context): StreamingDispatcher {
    const inherit = (options?: Delivery, items?: Delivery['items']): Delivery => ({
      session: sender.session,
      connection: sender.connection,
      meta: { ...sender.meta, ...options?.meta },
      signal: options?.signal,
      items,
      sender,
      depth: (sender.delivery?.depth ?? 0) + 1,
    });
    const dispatch = (
      id: unknown,
      payload: unknown,
      delivery: Delivery,
    ): Promise<MessageResponse> =>
      this.#nest(
        delivery,
        () => promised(this.dispatch(id, payload, delivery, true)),
        (only) => only,
      );
    return createDispatcher({
      dispatch: (id, payload, options) => dispatch(id, payload, inherit(options)),
      publish: (id, payload, options) => {
        const delivery = inherit(options);
        return this.#nest(
          delivery,
          () => this.publish(id, payload, delivery, true),
          (only) => [only],
        );
      },
      stream: (id, payload, options) =>
        streamLocally(
          (items, signal) => dispatch(id, payload, inherit({ meta: options?.meta, signal }, items)),
          options?.signal,
        ),
      close: (options) => this.#close(options, sender),
    });
  }

  #nest<T>(
    delivery: Delivery,
    start: () => Promise<T>,
    refuse: (response: MessageResponse) => T,
  ): Promise<T> {
    if ((delivery.depth as number) % LEVELS_A_STACK !== 0) return start();
    const { running } = delivery.sender as Context;
    running.hold();
    return Promise.resolve()
      .then(() => {
        if (waitingDepth(delivery) < MOST_NESTED) return start();
        const problem = `Messages are nested ${MOST_NESTED} deep, which is the limit: does a handler dispatch itself without end?`;
        this.report(warning(problem), delivery.sender);
        return refuse(failure('TOO_LARGE', problem, { limit: MOST_NESTED }));
      })
      .finally(() => running.release());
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
    id: unknown,
    payload: unknown,
    delivery: Delivery | undefined,
    isAccepted: boolean,
  ): Outcome {
    if (this.#refuses(isAccepted)) return dispatcherClosed();
    if (this.#pause) return this.#dispatchLater(id, payload, delivery, isAccepted);
    const route = isId(id) ? this.table.find(id, !!delivery?.client) : this.table.invalid(id);
    const ownId = route.id ?? (isId(id) ? id : show(id));
    return route.run(new Context(ownId, payload, route, delivery));
  }
}

/** Counts only the senders that still run, and forgets the rest: such a chain may go on for ever. */
function waitingDepth(delivery: Delivery): number {
  let depth = 0;
  let last: Delivery | undefined = delivery;
  for (; last?.sender?.running.holds; last = last.sender.delivery) depth++;
  if (last?.sender) last.sender = undefined;
  return (delivery.depth = depth);
}

export function backendOver(router: Router): Backend {
  const { table, report, localRooms } = router;
  const subscribe = <T>(listeners: Set<T>, listener: T): (() => void) => {
    listeners.add(listener);
    return () => void listeners.delete(listener);
  };
  const remote = (delivery: Delivery): Delivery => ((delivery.isRemote = true), delivery);
  return {
    report,
    localRooms,
    get isOpen(): boolean {
      return router.state === 'open';
    },
    get observers(): Backend['observers'] {
      return table.observers;
    },
    dispatch: (id, payload, delivery, isAccepted) =>
      router.dispatch(id, payload, remote(delivery), isAccepted),
    publish: (id, payload, delivery, isAccepted) =>
      router.publish(id, payload, remote(delivery), isAccepted),
    registrations: () =>
      [...table.plugins.values()].flatMap(({ endpoints }) =>
        endpoints.map(({ registration }) => registration),
      ),
    hasListeners: (id) => table.hasListeners(id),
    isMounted: (plugin) => router.state !== 'closed' && table.plugins.has(plugin),
    callers: async () =>
      new Set([...(await router.running.callers())].map(({ context }) => context.delivery)),
    onRoutesChange: (listener) => subscribe(router.routeListeners, listener),
    onClose: (listener) => subscribe(router.closeListeners, listener),
  };
}
