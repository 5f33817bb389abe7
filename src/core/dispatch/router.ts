import { isConnectionEvent } from '../messages/connection';
import { idOf } from '../messages/definition';
import { isId, show, type Id } from '../messages/id';
import { JobDied } from '../messages/jobs';
import { dispatcherClosed, invalidId } from '../messages/refusals';
import type { MessageResponse } from '../messages/response';
import type { Gate } from './invocation/gate';
import { Invocation, type InvocationHost, type NestedDelivery } from './invocation/invocation';
import type { RouteTable } from './routes/route-table';
import type { Outcome } from './steps/step';

/** Finds the route of each message, and starts the message on it. */
export class Router {
  readonly #table: RouteTable;
  readonly #handlers: RouteTable['handlers'];
  readonly #gate: Gate;
  readonly #host: InvocationHost;

  constructor(table: RouteTable, gate: Gate, host: InvocationHost) {
    this.#table = table;
    this.#handlers = table.handlers;
    this.#gate = gate;
    this.#host = host;
  }

  dispatch(
    target: unknown,
    payload: unknown,
    delivery?: NestedDelivery,
    isAccepted = false,
  ): Outcome {
    const id = idOf(target);
    const route = this.#handlers.get(id);
    if (route === undefined || !this.#gate.isOpen || this.#gate.pause !== undefined) {
      return this.#dispatchUnusual(id, payload, delivery, isAccepted);
    }
    return route.run(new Invocation(this.#host, route, route.id as Id, payload, delivery));
  }

  async publish(
    target: unknown,
    payload: unknown,
    delivery?: NestedDelivery,
    isAccepted = false,
  ): Promise<MessageResponse[]> {
    while (this.#gate.pause) await this.#gate.pause;
    if (this.#gate.refuses(isAccepted)) return [dispatcherClosed()];
    const id = idOf(target);
    if (!isId(id)) return [invalidId(id)];
    // Only a connection speaks of its own start and end.
    if (delivery?.isRemote && !delivery.connection && isConnectionEvent(id)) return [];
    if (delivery?.isRemote && id === JobDied.id) return [];
    const turns = this.#table
      .listeners(id)
      .filter((route) => !(route.info?.internal && delivery?.client))
      .map((route) => ({
        run: route.run,
        invocation: new Invocation(this.#host, route, route.id as Id, payload, delivery),
      }));
    // A listener that still awaits its turn must outlast an unmount too.
    for (const { invocation } of turns) invocation.running.hold();
    const responses: MessageResponse[] = [];
    for (const { run, invocation } of turns) {
      const response = await run(invocation);
      // Publishers seldom read the responses. An INTERNAL was reported where it arose.
      if (!response.ok && !['INTERNAL', 'CANCELLED'].includes(response.error.code)) {
        invocation.report(response.error);
      }
      responses.push(response);
    }
    for (const { invocation } of turns) invocation.running.release();
    return responses;
  }

  /** Kept apart, so that the usual way is short enough for V8 to inline. */
  #dispatchUnusual(
    id: unknown,
    payload: unknown,
    delivery: NestedDelivery | undefined,
    isAccepted: boolean,
  ): Outcome {
    if (this.#gate.refuses(isAccepted)) return dispatcherClosed();
    if (this.#gate.pause) return this.#dispatchLater(id, payload, delivery, isAccepted);
    const route = isId(id) ? this.#table.find(id, !!delivery?.client) : this.#table.invalid(id);
    const ownId = route.id ?? (isId(id) ? id : show(id));
    return route.run(new Invocation(this.#host, route, ownId, payload, delivery));
  }

  async #dispatchLater(...message: Parameters<Router['dispatch']>): Promise<MessageResponse> {
    await this.#gate.pause;
    return this.dispatch(...message);
  }
}
