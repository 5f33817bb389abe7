import { connect, type NatsConnection, type NodeConnectionOptions } from '@nats-io/transport-node';
import { finishesWithin } from '../../core/deadline';
import { expectedError, MessageError } from '../../core/message-error';
import { runReported } from '../../core/report';
import { describeCause } from '../../core/startup-error';
import type { Optional } from '../../wire/rpc/limit-options';
import type { ConnectionStatus } from '../../wire/rpc/remote-calls';
import { tooLarge } from '../../wire/rpc/wire-response';
import { Subjects } from './subjects';

/** NATS's own options, such as `servers`, `token` and `tls`, go to its client as they are. */
export interface BrokerOptions extends Optional<NodeConnectionOptions> {
  /** A connection of yours, in place of `servers`. It is left open. */
  connection?: NatsConnection | undefined;
  /** Keeps one app's subjects and streams apart from another's. The default is `pigeonhole`. */
  prefix?: string | undefined;
  onStatus?: ((status: ConnectionStatus) => unknown) | undefined;
}

const FLUSH_MILLISECONDS = 2000;

/** A connection to NATS, ours or the user's, and what is known of its health. */
export class Broker {
  readonly connection: NatsConnection;
  readonly subjects: Subjects;
  readonly report: (error: unknown) => void;
  status: ConnectionStatus = 'connected';
  /** Told at each change of status, ahead of the user. */
  onChange: (() => void) | undefined;
  readonly #options: BrokerOptions;

  private constructor(
    connection: NatsConnection,
    subjects: Subjects,
    options: BrokerOptions,
    report: Broker['report'],
  ) {
    this.connection = connection;
    this.subjects = subjects;
    this.#options = options;
    this.report = report;
    this.#setStatus('connected');
    void this.#follow();
  }

  static async open(options: BrokerOptions, report: Broker['report']): Promise<Broker> {
    const subjects = new Subjects(options.prefix);
    if (options.connection && options.servers)
      throw new TypeError('Give servers or connection, not both.');
    try {
      // An option that is undefined would replace NATS's default.
      const given = Object.entries(options).filter(([, value]) => value !== undefined);
      // NATS gives up after ten tries, which a restart of the broker can outlast.
      const connection =
        options.connection ??
        (await connect({ maxReconnectAttempts: -1, ...Object.fromEntries(given) }));
      if (connection.isClosed()) throw new Error('the connection is closed');
      return new Broker(connection, subjects, options, report);
    } catch (cause) {
      const remedy = 'Check that the broker runs, and the address and credentials';
      const at = [options.servers ?? []].flat().map((each) => ` at ${each.replace(/^.*@/, '')}`);
      const message = `Cannot connect to NATS${at.join(' or')}: ${describeCause(cause)}. ${remedy}`;
      throw new MessageError('UNAVAILABLE', message, undefined, { cause });
    }
  }

  get maxPayload(): number {
    return this.connection.info?.max_payload ?? Infinity;
  }

  get isSendable(): boolean {
    return (
      this.status === 'connected' && !this.connection.isClosed() && !this.connection.isDraining()
    );
  }

  /** Returns the bytes, or throws what keeps them from going now: NATS might drop them in silence. */
  sendable(bytes: Uint8Array, reserve = 0): Uint8Array {
    if (!this.isSendable) throw expectedError('UNAVAILABLE', 'The client is not connected to NATS');
    if (bytes.length + reserve > this.maxPayload)
      throw tooLarge('message', this.maxPayload - reserve);
    return bytes;
  }

  /** Waits, briefly and only while connected, for a round trip that `work` makes. Never rejects. */
  async settle(
    work: () => Promise<unknown> = (): Promise<void> => this.connection.flush(),
  ): Promise<void> {
    const done = new Promise((resolve) => resolve(work())).catch(() => undefined);
    if (this.status === 'connected') await finishesWithin(done, FLUSH_MILLISECONDS);
  }

  async close(): Promise<void> {
    await this.settle();
    if (this.status !== 'closed') this.#setStatus('closed');
    if (!this.#options.connection) await this.connection.close();
  }

  async #follow(): Promise<void> {
    for await (const event of this.connection.status()) {
      if (this.status === 'closed') return;
      if (event.type === 'disconnect') this.#setStatus('reconnecting');
      else if (event.type === 'reconnect') this.#setStatus('connected');
      else if (event.type === 'error') this.report(event.error);
    }
    if (this.status !== 'closed') this.#setStatus('closed');
  }

  #setStatus(status: ConnectionStatus): void {
    this.status = status;
    this.onChange?.();
    runReported(() => this.#options.onStatus?.(status), this.report);
  }
}
