import { show } from '../../core/messages/id';
import { throttled, warning, type Report } from '../../core/report';
import type { Broker } from './broker';
import type { Settings } from './options';

/** Keeps the worker subscribed, through a broker that restarts and forgets. */
export class Subscriptions {
  readonly #broker: Broker;
  readonly #filters: readonly string[];
  readonly #settings: Settings;
  readonly #report: Report;
  readonly #warn: ReturnType<typeof throttled>;
  #missing: Set<string>;
  #retry: NodeJS.Timeout | undefined;
  #isStarted = false;
  #isWanted = true;

  constructor(broker: Broker, filters: readonly string[], settings: Settings, report: Report) {
    this.#broker = broker;
    this.#filters = filters;
    this.#settings = settings;
    this.#report = report;
    this.#warn = throttled(report);
    this.#missing = new Set(filters);
  }

  /** Rejects at a refusal. A later one is reported and tried again. */
  async start(): Promise<void> {
    await this.#subscribeMissing();
    this.#isStarted = true;
    // A session that is present may be an empty one, from a connection that ended at once.
    this.#broker.client.on('connect', () => {
      this.#missing = new Set(this.#filters);
      this.#restore();
    });
  }

  /** Leaves the broker's session as it is. */
  stopRestoring(): void {
    this.#isWanted = false;
    clearTimeout(this.#retry);
  }

  /** Never rejects: subscriptions without a session end with the connection anyway. */
  async unsubscribe(): Promise<void> {
    const { client } = this.#broker;
    if (client.connected) await client.unsubscribeAsync([...this.#filters]).catch(() => undefined);
  }

  #restore(): void {
    const { client } = this.#broker;
    clearTimeout(this.#retry);
    if (!this.#isWanted || !client.connected) return;
    this.#subscribeMissing().catch((error: Error) => {
      if (!this.#isWanted || !client.connected || client.stream.destroyed) return;
      this.#warn('refused', () => error.message);
      this.#retry = setTimeout(() => this.#restore(), this.#settings.reconnectDelay);
    });
  }

  async #subscribeMissing(): Promise<void> {
    await Promise.all([...this.#missing].map((filter) => this.#subscribe(filter)));
    this.#broker.setStatus('connected');
  }

  /** One a packet: brokers limit how many a packet holds, and a refusal should name its filter. */
  async #subscribe(filter: string): Promise<void> {
    const { qos } = this.#settings;
    // On MQTT 5, a subscription that the broker still has need not bring retained messages again.
    const rh = this.#isStarted ? 1 : 0;
    const [granted] = await this.#broker.client
      .subscribeAsync(filter, { qos, rh })
      .catch((cause: Error) => {
        const problem = `The MQTT broker did not grant the subscription to ${show(filter)}`;
        throw new Error(`${problem} (${cause.message}). Check what it allows this user.`, {
          cause,
        });
      });
    this.#missing.delete(filter);
    if (granted?.qos === 0 && qos === 1) {
      const problem = `The MQTT broker grants ${show(filter)} only QoS 0, so messages can be lost`;
      this.#report(warning(`${problem}. Raise its limit, or give qos: 0.`));
    }
  }
}
