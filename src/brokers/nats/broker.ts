import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import {
  connect,
  createInbox,
  PermissionViolationError,
  type Msg,
  type NatsConnection,
  type Subscription,
  type NodeConnectionOptions,
} from '@nats-io/transport-node';
import { finishesWithin } from '../../core/deadline';
import { expectedError, MessageError } from '../../core/messages/message-error';
import type { Optional } from '../../core/options';
import { describeCause } from '../../core/messages/cause';
import { runReported, throttled } from '../../core/report';
import { lostInJson } from '../../wire/json';
import { tooLarge } from '../../wire/limits';
import type { ConnectionStatus } from '../../wire/remote-calls';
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
/** A broker in lame duck mode begins to hang up after ten seconds. */
const LAME_DUCK_MILLISECONDS = 5000;

const CLIENT_DEFAULTS: NodeConnectionOptions = {
  // NATS gives up after ten tries, or two refusals, which a restart of the broker can outlast.
  maxReconnectAttempts: -1,
  ignoreAuthErrorAbort: true,
  // NATS's own would take six minutes to leave a frozen broker, and 20 s for each try after.
  pingInterval: 5000,
  timeout: 5000,
  // A stack trace for each request costs more than the request.
  noAsyncTraces: true,
};

export function unavailable(action: string, cause: unknown): MessageError {
  if (cause instanceof MessageError) return cause;
  const message = `Cannot ${action}: ${describeCause(cause)}`;
  return new MessageError('UNAVAILABLE', message, undefined, { cause });
}

/** A connection to NATS, ours or the user's, and what is known of its health. */
export class Broker {
  readonly connection: NatsConnection;
  readonly subjects: Subjects;
  readonly report: (error: unknown) => void;
  status: ConnectionStatus = 'connected';
  /** Goes up at each change of status. */
  epoch = 0;
  /** Told when the broker denies us a subject to publish on. Returns whether it told a caller. */
  onDenied: ((error: PermissionViolationError) => boolean) | undefined;
  /** Whether a move to another server would lose a reply just now. */
  isBusy = (): boolean => false;
  readonly #options: BrokerOptions;
  readonly #listeners = new Set<() => void>();
  readonly #throttled: ReturnType<typeof throttled>;
  /** What the broker refused during start-up. Afterwards a refusal is reported. */
  #refusals: Error[] | undefined = [];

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
    this.#throttled = throttled(report);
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
      const connection =
        options.connection ?? (await connect({ ...CLIENT_DEFAULTS, ...Object.fromEntries(given) }));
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

  /** Tells of each change of status, ahead of the user. Returns a function that stops it. */
  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  newInbox(): string {
    // A connection of the user's may be allowed only the inboxes that it was made with.
    const { options } = this.connection as { options?: NodeConnectionOptions };
    return createInbox(this.#options.inboxPrefix ?? options?.inboxPrefix);
  }

  /** Sends if it can. For what the other side makes up for when it does not come. */
  tell(subject: string, data?: Uint8Array | string, reply?: string): void {
    if (this.status !== 'connected') return;
    try {
      this.connection.publish(subject, data, reply === undefined ? undefined : { reply });
    } catch (cause) {
      if (this.isSendable) this.complain('send to NATS', cause);
    }
  }

  /** A refusal is not passed to `receive`: it reaches `confirmStart`, or is reported. */
  subscribe(subject: string, receive: (message: Msg) => void, queue?: string): Subscription {
    return this.connection.subscribe(subject, {
      queue,
      callback: (error, message) => void (error ?? receive(message)),
    });
  }

  /** Reports a problem that may recur, but not an outage, which the status tells of. */
  complain(action: string, cause: unknown): void {
    if (this.isSendable) this.#throttled(action, () => unavailable(action, cause));
  }

  /** Warns if `json`, which holds `value`, has lost a part of it. */
  checkJson(value: unknown, json: string | undefined): void {
    const kind = json && lostInJson(value, json);
    if (!kind) return;
    this.#throttled(
      'json',
      () =>
        `A ${kind} does not survive JSON, which NATS carries: send an array, an object or text.`,
    );
  }

  /** Resolves once the broker has read all that was sent, and its refusals have been heard. */
  async roundTrip(): Promise<void> {
    await this.connection.flush();
    await nextTurn();
  }

  /** Ends start-up. Throws if the broker refused something that we cannot work without. */
  async confirmStart(): Promise<void> {
    await this.settle(() => this.roundTrip());
    const refusals = this.#refusals ?? [];
    this.#refusals = undefined;
    const fatal = refusals.find((error) => this.#isVital(error));
    if (fatal) throw unavailable("start, because of the broker's limits or permissions", fatal);
    for (const error of refusals) this.#refused(error);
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
      else if (event.type === 'error') this.#refused(event.error);
      else if (event.type === 'ldm') void this.#leaveLameDuck();
    }
    if (this.status !== 'closed') this.#setStatus('closed');
  }

  #refused(error: Error): void {
    if (this.#refusals) return void this.#refusals.push(error);
    const isDenial = error instanceof PermissionViolationError && error.operation === 'publish';
    if (!isDenial || !this.onDenied?.(error)) this.#throttled(error.name, () => error);
  }

  #isVital(error: Error): boolean {
    // What another part of the program does on its own connection is not ours to judge.
    if (this.#options.connection) return false;
    if (!(error instanceof PermissionViolationError)) return /maximum subs/i.test(error.message);
    if (error.operation === 'publish') return error.subject.includes('.CONSUMER.MSG.NEXT.');
    return !error.subject.startsWith(this.subjects.under('control', ''));
  }

  /** Such a server has stopped its JetStream and will hang up: go first, at a quiet moment. */
  async #leaveLameDuck(): Promise<void> {
    const { connection } = this;
    if (this.#options.connection || this.#options.reconnect === false) return;
    if (connection.getServers().length < 2) return;
    const [server, deadline] = [connection.getServer(), performance.now() + LAME_DUCK_MILLISECONDS];
    while (this.isSendable && this.isBusy() && performance.now() < deadline) await sleep(20);
    await this.settle();
    if (this.isSendable && connection.getServer() === server) await connection.reconnect();
  }

  #setStatus(status: ConnectionStatus): void {
    this.status = status;
    this.epoch++;
    for (const listener of [...this.#listeners]) listener();
    runReported(() => this.#options.onStatus?.(status), this.report);
  }
}
