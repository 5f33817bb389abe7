import type { Socket } from 'node:net';
import type { IClientOptions, MqttClient } from 'mqtt';
import { finishesWithin } from '../../core/deadline';
import { runReported, throttled, type Report } from '../../core/report';
import type { ConnectionStatus } from '../../wire/remote-calls';
import { mqtt } from './load-mqtt';
import type { Settings } from './options';

const NEVER_EXPIRES = 0xffff_ffff;
const MOST_RECEIVED = 0xffff;
const GOODBYE_MILLISECONDS = 2000;
/** A connection that ends sooner than this, three times in a row, is being thrown out. */
const SHORT_LIFE_MILLISECONDS = 5000;
/** `status` tells of these. */
const OUTAGES: unknown[] = ['ECONNREFUSED', 'ECONNRESET', 'EPIPE'];

function clientOptions(settings: Settings): IClientOptions {
  const { protocol, hostname, port } = new URL(settings.url);
  const { clientId, sessionExpiry = Infinity } = settings;
  return {
    ...(settings.tls as IClientOptions),
    protocol: protocol === 'mqtts:' ? 'mqtts' : 'mqtt',
    host: hostname.replace(/^\[|\]$/g, ''),
    port: Number(port),
    username: settings.username,
    password: settings.password,
    protocolVersion: settings.protocolVersion,
    clientId,
    clean: clientId === undefined,
    keepalive: Math.ceil(settings.keepAlive / 1000),
    connectTimeout: settings.connectTimeout,
    reconnectPeriod: settings.reconnectDelay,
    reconnectOnConnackError: true,
    // Its own resubscribing tells nobody of a refusal.
    resubscribe: false,
    manualConnect: true,
    properties: {
      receiveMaximum: Math.min(settings.maxInFlight, MOST_RECEIVED),
      sessionExpiryInterval: clientId
        ? Math.min(Math.ceil(sessionExpiry / 1000), NEVER_EXPIRES)
        : 0,
    },
  };
}

function remedyFor(code: unknown): string {
  if (code === 1 || code === 132) return 'Give protocolVersion: 4 if it has only MQTT 3.1.1.';
  if ([4, 5, 134, 135].includes(code as number)) return 'Check the username and the password.';
  if (/CERT|SIGNATURE/.test(String(code))) return 'Check the host name, and tls.ca.';
  return 'Check that it runs there, and whether it wants mqtts:// or protocolVersion: 4.';
}

/** The connection to an MQTT broker, and what is known of its health. */
export class Broker {
  readonly client: MqttClient;
  status: ConnectionStatus = 'reconnecting';
  readonly #settings: Settings;
  readonly #report: Report;
  readonly #warn: ReturnType<typeof throttled>;

  constructor(settings: Settings, report: Report) {
    this.#settings = settings;
    this.#report = report;
    this.#warn = throttled(report);
    this.client = mqtt.connect(clientOptions(settings));
    // Each answer that waits for room listens to the socket, and maxInFlight bounds them.
    this.client.on('connect', () =>
      (this.client.stream as Socket).setNoDelay(true).setMaxListeners(0),
    );
  }

  /** Tries once, because a mistake in the address or the password should stop start-up. */
  async open(): Promise<void> {
    const { client } = this;
    await new Promise((resolve, reject) => {
      const closed = (): void => reject(new Error('The connection was closed'));
      client.once('connect', resolve).once('error', reject).once('close', closed).connect();
    }).catch((cause: NodeJS.ErrnoException) => {
      throw this.#cannotConnect(cause);
    });
    client.on('error', (cause: Error) => {
      if (this.status === 'closed' || OUTAGES.includes((cause as NodeJS.ErrnoException).code))
        return;
      this.#warn('error', () => this.#cannotConnect(cause).message);
    });
    client.on('close', () => this.setStatus('reconnecting'));
    this.#watchForEviction();
  }

  setStatus(status: ConnectionStatus): void {
    if (this.status === status || this.status === 'closed') return;
    this.status = status;
    runReported(() => this.#settings.onStatus?.(status), this.#report);
  }

  /**
   * The answer to a ping may lie behind messages that there is no room for yet. While `isBusy`,
   * this pings without waiting for it. A connection that has died then fails on a write.
   */
  keepAliveWhile(isBusy: () => boolean): void {
    const { client } = this;
    let timer: NodeJS.Timeout | undefined;
    const ping = (): void => {
      if (!client.connected || client.disconnecting || !isBusy()) return;
      client.sendPing();
      client.reschedulePing(true);
    };
    client.on('connect', () => {
      clearInterval(timer);
      timer = setInterval(ping, (client.keepalive * 1000) / 3).unref();
    });
    client.on('close', () => clearInterval(timer));
  }

  /** At QoS 0. Resolves once the socket has room again, and rejects what the broker would refuse. */
  async answer(topic: string, json: string, correlationData: Buffer | undefined): Promise<void> {
    const { client } = this;
    if (!client.connected || client.disconnecting) return;
    const { stream } = client;
    const properties = {
      contentType: 'application/json',
      ...(correlationData && { correlationData }),
    };
    await new Promise<void>((resolve, reject) => {
      const settle = (error?: Error): void => {
        stream.off('close', onClose);
        if (error) reject(error);
        else resolve();
      };
      const onClose = (): void => settle();
      stream.once('close', onClose);
      client.publish(topic, json, { properties }, settle);
    });
  }

  async close(): Promise<void> {
    const { client } = this;
    // A polite end would wait for the answer to a subscription.
    const isAbrupt = this.status !== 'connected';
    this.setStatus('closed');
    // Or else a client that was connected by hand connects again after its end.
    client.options.reconnectPeriod = 0;
    await finishesWithin(client.endAsync(isAbrupt), GOODBYE_MILLISECONDS);
    client.stream.destroy();
  }

  #cannotConnect(cause: NodeJS.ErrnoException): Error {
    const problem = `The connection to the MQTT broker at ${this.#settings.url} failed`;
    return new Error(`${problem}: ${cause.message || cause.code}. ${remedyFor(cause.code)}`, {
      cause,
    });
  }

  #watchForEviction(): void {
    let connectedAt: number | undefined = Date.now();
    let shortLives = 0;
    this.client.on('connect', () => (connectedAt = Date.now()));
    this.client.on('close', () => {
      if (connectedAt === undefined || this.status === 'closed') return;
      const limit = SHORT_LIFE_MILLISECONDS + this.#settings.reconnectDelay;
      shortLives = Date.now() - connectedAt < limit ? shortLives + 1 : 0;
      connectedAt = undefined;
      if (shortLives < 3) return;
      const remedy = 'Check its log, and that no other worker has the same clientId.';
      this.#warn('evicted', () => `The MQTT broker keeps ending the connection. ${remedy}`);
    });
  }
}
