import { backoff, finishesWithin } from '../../core/deadline';
import { expectedError, MessageError } from '../../core/messages/message-error';
import { checkOptions } from '../../core/options';
import { describeCause } from '../../core/registry/startup-error';
import { runReported } from '../../core/report';
import { parseAddress, transportOf } from '../address';
import { WireConnection } from '../connection/connection';
import type { Endpoint } from '../connection/link';
import { withLimits } from '../limits';
import type { Peer, Protocol, ProtocolOption } from '../protocol';
import { checkedOption, protocolFor } from '../protocols/choose';
import type { ConnectionStatus } from '../remote-calls';
import { isFinal } from '../transports/websocket-close';
import type { Attempt, ClientLink, Dial } from './dial';
import { watchForSilence } from './heartbeat';
import type { Address, Headers } from './options';

type Options = Attempt['options'] & { protocol: ProtocolOption };

/** Keeps a connection open: when one drops it opens the next, after a growing pause. */
export class Reconnector {
  status: ConnectionStatus = 'reconnecting';
  /** Present while connected. */
  connection: WireConnection | undefined;
  /** What a message gets while there is no connection. It is never kept for later. */
  absence = expectedError('UNAVAILABLE', 'The client is not connected');
  /** Resolves once the latest connection has ended, and its `Disconnected` has been heard. */
  announced: Promise<void> = Promise.resolve();
  readonly #dials: Record<string, Dial>;
  readonly #address: Address;
  readonly #options: Options;
  readonly #endpoint: Endpoint;
  readonly #pauses: { delay: number; maxDelay: number } | undefined;
  #failures = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #giveUp: (() => void) | undefined;
  #lastTold: string | undefined;

  constructor(dials: Record<string, Dial>, address: Address, options: Options, endpoint: Endpoint) {
    this.#dials = dials;
    this.#address = address;
    this.#options = options;
    this.#endpoint = endpoint;
    const { reconnect = true } = options;
    const pauses = typeof reconnect === 'object' ? reconnect : {};
    checkOptions('reconnect', pauses, ['delay', 'maxDelay'], endpoint.report);
    this.#pauses = reconnect ? withLimits({ delay: 100, maxDelay: 10_000 }, pauses) : undefined;
  }

  /** Rejects with a `MessageError` if it cannot connect, and with any other for a mistake. */
  async open(): Promise<void> {
    const [{ timeout }, renewing] = [this.#options, this.#renew()];
    // A request for a token that hangs would otherwise end the trying for good.
    if (!(await finishesWithin(renewing, timeout))) {
      const problem = `Cannot connect: no address or headers were given within ${timeout} ms`;
      throw newsworthy(new MessageError('TIMEOUT', problem));
    }
    const { url, headers } = await renewing;
    if (this.status === 'closed') return;
    const transport = transportOf(url);
    const option = checkedOption(this.#options.protocol, transport);
    const peer: Peer = {
      transport,
      remoteAddress: url.hostname || undefined,
      headers: {},
      url: url.pathname + url.search || undefined,
      isServer: true,
    };
    await new Promise<void>((resolve, reject) => {
      let protocol: Protocol | undefined;
      let isOver = false;
      const settle = (): boolean => {
        const wasOpen = !isOver && this.status !== 'closed';
        if (wasOpen) clearTimeout(this.#timer);
        isOver = true;
        return wasOpen;
      };
      const fail = (reason: string | MessageError): void => {
        if (!settle()) return;
        this.#giveUp?.();
        const { code, message, data } =
          typeof reason === 'string' ? expectedError('UNAVAILABLE', reason) : reason;
        const error = new MessageError(
          code,
          `Cannot connect to ${url.protocol}//${url.host}: ${message}`,
          data,
        );
        reject(typeof reason === 'string' ? error : newsworthy(error));
      };
      const attempt: Attempt = {
        url,
        headers,
        options: this.#options,
        peer,
        get protocol(): Protocol {
          return (protocol ??= protocolFor(option, peer));
        },
        renew: () => this.#renew(),
        fail,
        succeed: (makeLink) => {
          if (isOver || this.status === 'closed') return;
          try {
            const connection = this.#connect(makeLink(), attempt);
            settle();
            this.#giveUp = undefined;
            this.#begin(connection);
            resolve();
          } catch (error) {
            fail(describeCause(error));
          }
        },
      };
      this.#timer = setTimeout(() => fail(`No answer came within ${timeout} ms`), timeout);
      try {
        this.#giveUp = (this.#dials[url.protocol.slice(0, -1)] as Dial)(attempt);
      } catch (error) {
        fail(describeCause(error));
      }
    });
  }

  /** Makes no further connection. The present one is the caller's to end. */
  stop(reason?: MessageError): void {
    if (this.status === 'closed') return;
    clearTimeout(this.#timer);
    this.connection = undefined;
    this.#tell('closed', reason);
    this.#giveUp?.();
  }

  async #renew(): ReturnType<Attempt['renew']> {
    const [address, { headers }] = [this.#address, this.#options];
    const url = parseAddress(
      typeof address === 'function' ? await address() : address,
      Object.keys(this.#dials),
    );
    const given: Headers | undefined = typeof headers === 'function' ? await headers() : headers;
    return { url, headers: given };
  }

  #connect(link: ClientLink, { protocol, peer }: Attempt): WireConnection {
    const { pingInterval } = this.#options;
    if (pingInterval && !link.exchanges && !link.ping && !protocol.control?.({ type: 'ping' })) {
      throw new TypeError('pingInterval needs a protocol whose control has a ping');
    }
    const openedAt = performance.now();
    let onAnnounced!: () => void;
    this.announced = new Promise((resolve) => (onAnnounced = resolve));
    const connection: WireConnection = new WireConnection(this.#endpoint, link, protocol, peer, {
      weigh: () => undefined,
      onAnnounced,
      onDropped: (reason) => this.#onDropped(connection, reason, performance.now() - openedAt),
    });
    return connection;
  }

  #begin(connection: WireConnection): void {
    const { front, pingInterval } = this.#options;
    this.connection = connection;
    // Tells the server that its calls may carry meta.
    if (front) connection.control({ type: 'pong' });
    connection.open();
    if (pingInterval && !connection.link.exchanges) watchForSilence(connection, pingInterval);
    this.#tell('connected', undefined);
  }

  /** Returns what the calls that were cut short get. */
  #onDropped(connection: WireConnection, reason: MessageError, lifetime: number): MessageError {
    const { farewell, peer } = connection;
    // On TCP a refusal comes as the first and last word on a connection that is already open.
    const isRefusal = farewell !== undefined && connection.received === 1;
    const { code, data } = isRefusal || isFinal(reason) ? reason : expectedError('UNAVAILABLE', '');
    const lost = expectedError(code, `The connection dropped: ${reason.message}`, data);
    if (this.connection !== connection) return lost;
    this.connection = undefined;
    this.absence = expectedError(code, `The client is not connected: ${reason.message}`, data);
    if (!this.#pauses || peer.transport === 'stdio' || isFinal(reason)) this.stop(reason);
    else {
      // A server that accepts and then hangs up must not be asked again at full speed.
      if (lifetime > this.#pauses.maxDelay) this.#failures = 0;
      this.#tryLater(this.#pauses);
      this.#tell('reconnecting', reason);
    }
    return lost;
  }

  #tryLater(pauses: { delay: number; maxDelay: number }): void {
    const onFailure = (error: unknown): void => {
      if (this.status === 'closed') return;
      const isOurs = error instanceof MessageError;
      const reason = isOurs ? error : expectedError('UNAVAILABLE', describeCause(error));
      this.absence = expectedError(
        reason.code,
        `The client is not connected: ${reason.message}`,
        reason.data,
      );
      if (isFinal(reason)) return this.stop(reason);
      this.#tryLater(pauses);
      // That the server is still away is no news. That it refuses, or that no token could be had, is.
      if ((!isOurs || news.has(error)) && reason.message !== this.#lastTold)
        this.#tell('reconnecting', reason);
    };
    this.#timer = setTimeout(
      () => void this.open().catch(onFailure),
      backoff(this.#failures++, pauses),
    );
  }

  #tell(status: ConnectionStatus, reason: MessageError | undefined): void {
    const { onStatus } = this.#options;
    this.status = status;
    this.#lastTold = reason?.message;
    runReported(
      () => (reason ? onStatus?.(status, reason) : onStatus?.(status)),
      this.#endpoint.report,
    );
  }
}

/** The errors that say more than that the server is away. */
const news = new WeakSet<MessageError>();

function newsworthy(error: MessageError): MessageError {
  news.add(error);
  return error;
}
