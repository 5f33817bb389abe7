import type { Msg, Subscription } from '@nats-io/transport-node';
import { idOf, type Target } from '../../core/messages/definition';
import { isOwnEvent } from '../../core/messages/own-events';
import type { Registration } from '../../core/registry/registry';
import type { Broker } from './broker';
import { Namesakes } from './namesakes';
import type { Responder } from './responder';
import { tokenOf } from './subjects';

export interface EventOptions {
  /**
   * Each event reaches one worker of each service. Without a name, the workers that have the same
   * listeners for an event are one service.
   */
  service?: string | undefined;
  /** Takes every event, or those listed, on this worker as well as on any other. */
  broadcast?: boolean | readonly Target[] | undefined;
}

const CALL_GROUP = 'workers';

interface Wanted {
  subject: string;
  queue: string | undefined;
  receive: (message: Msg) => void;
}

/** Keeps a worker subscribed to exactly the ids that it has routes for. */
export class Subscriptions {
  readonly #broker: Broker;
  readonly #responder: Responder;
  readonly #options: EventOptions;
  readonly #namesakes: Namesakes;
  readonly #open = new Map<string, Subscription>();

  constructor(broker: Broker, responder: Responder, options: EventOptions) {
    this.#broker = broker;
    this.#responder = responder;
    this.#options = options;
    this.#namesakes = new Namesakes(broker);
  }

  /** Resolves once the broker knows, so that a call made after a mount finds the worker. */
  async follow(routes: readonly Registration[] | undefined): Promise<void> {
    const { connection } = this.#broker;
    if (connection.isClosed() || connection.isDraining()) return;
    const wanted = new Map(
      this.#wantedFor(routes).map((each) => [`${each.subject} ${each.queue}`, each]),
    );
    const leaving: Promise<void>[] = [];
    for (const [key, subscription] of this.#open) {
      if (wanted.has(key)) continue;
      this.#open.delete(key);
      // Draining still takes what the broker sent before it heard.
      leaving.push(subscription.drain().catch(() => undefined));
    }
    for (const [key, { subject, queue, receive }] of wanted) {
      if (this.#open.has(key)) continue;
      this.#open.set(key, this.#broker.subscribe(subject, receive, queue));
    }
    this.#namesakes.greet();
    await this.#broker.settle(() => Promise.all([...leaving, connection.flush()]));
  }

  /** `undefined` stands for a worker that has finished, and needs no cancellations either. */
  #wantedFor(routes: readonly Registration[] | undefined): Wanted[] {
    if (!routes) return [];
    const { subjects } = this.#broker;
    const responder = this.#responder;
    const wanted: Wanted[] = [
      {
        subject: subjects.cancel,
        queue: undefined,
        receive: (message) => responder.cancel(message.string()),
      },
      {
        subject: responder.streams.subject,
        queue: undefined,
        receive: (message) => responder.streams.credit(message),
      },
    ];
    const listeners = new Map<string, string[]>();
    for (const { id, listener, controller, method } of routes.map(({ info }) => info)) {
      if (listener && isOwnEvent(id)) continue;
      if (listener)
        listeners.set(String(id), [
          ...(listeners.get(String(id)) ?? []),
          `${controller}.${method}`,
        ]);
      else
        wanted.push({
          subject: subjects.of('call', id),
          queue: CALL_GROUP,
          receive: (message) => responder.call(id, message),
        });
    }
    const { service, broadcast = false } = this.#options;
    const sharedByName = new Map<string, string>();
    for (const [id, names] of listeners) {
      const isBroadcast =
        typeof broadcast === 'boolean'
          ? broadcast
          : broadcast.some((each) => String(idOf(each)) === id);
      const queue = isBroadcast ? undefined : tokenOf(service || names.sort().join());
      if (queue && !service) sharedByName.set(id, queue);
      wanted.push({
        subject: subjects.of('event', id),
        queue,
        receive: (message) => responder.event(id, message),
      });
    }
    const namesakes = this.#namesakes;
    namesakes.set(sharedByName, routes);
    if (sharedByName.size > 0)
      wanted.push({
        subject: namesakes.subject,
        queue: undefined,
        receive: (message) => namesakes.hear(message),
      });
    return wanted;
  }
}
