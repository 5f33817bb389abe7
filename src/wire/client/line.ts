import { ExponentialBackoff, type IBackoff } from 'cockatiel';
import { expectedError, MessageError } from '../../core/message-error';
import { describeCause } from '../../core/startup-error';
import { withLimits } from '../rpc/limit-options';
import type { ConnectionStatus } from '../rpc/remote-calls';
import type { Link, LinkEvents, LinkSettings, Transport } from './link';

export interface LineEvents extends Pick<LinkEvents, 'message' | 'failed'> {
  dropped(error: MessageError): void;
  status(status: ConnectionStatus): void;
}

/** Keeps a link open: when one drops it opens the next, after a growing pause. */
export class Line {
  status: ConnectionStatus = 'reconnecting';
  /** What the server said last without naming a call, which is why it is about to hang up. */
  farewell: MessageError | undefined;
  readonly #url: URL;
  readonly #transport: Transport;
  readonly #settings: LinkSettings;
  readonly #events: LineEvents;
  readonly #pauses: { delay: number; maxDelay: number } | undefined;
  #link: Link | undefined;
  #backoff: IBackoff<unknown> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #lastReason = '';

  constructor(url: URL, transport: Transport, settings: LinkSettings, events: LineEvents) {
    this.#url = url;
    this.#transport = transport;
    this.#settings = settings;
    this.#events = events;
    const { reconnect = true } = settings;
    if (reconnect && transport.canReconnect) {
      this.#pauses = withLimits(
        { delay: 100, maxDelay: 10_000 },
        reconnect === true ? {} : reconnect,
      );
    }
  }

  /** Throws if there is no link: a message is never kept for later. */
  send(text: string, number: number): void {
    if (this.status === 'connected') return this.#link?.send(text, number);
    throw expectedError('UNAVAILABLE', `The client is not connected: ${this.#lastReason}`);
  }

  cancel(number: number): void {
    if (this.status === 'connected') this.#link?.cancel(number);
  }

  /** Rejects if the link cannot be opened. */
  open(): Promise<void> {
    return new Promise((resolve, reject) => {
      let openedAt: number | undefined;
      let isOver = false;
      const closed: LinkEvents['closed'] = (reason) => {
        if (isOver || this.status === 'closed') return;
        isOver = true;
        clearTimeout(this.#timer);
        this.#link?.close();
        const { code, message, data } =
          typeof reason === 'string' ? expectedError('UNAVAILABLE', reason) : reason;
        this.#lastReason = this.farewell?.message ?? message;
        if (openedAt !== undefined) return this.#onDrop(performance.now() - openedAt);
        const { protocol, host } = this.#url;
        reject(new MessageError(code, `Cannot connect to ${protocol}//${host}: ${message}`, data));
      };
      const opened = (): void => {
        if (isOver || this.status === 'closed') return;
        clearTimeout(this.#timer);
        openedAt = performance.now();
        this.#setStatus('connected');
        resolve();
      };
      const { timeout } = this.#settings;
      this.farewell = undefined;
      this.#timer = setTimeout(() => closed(`No answer came within ${timeout} ms`), timeout);
      try {
        const events = { ...this.#events, opened, closed };
        this.#link = this.#transport.open(this.#url, this.#settings, events);
      } catch (error) {
        closed(describeCause(error));
      }
    });
  }

  close(): void {
    if (this.status === 'closed') return;
    clearTimeout(this.#timer);
    this.#lastReason ||= 'It was closed';
    this.#setStatus('closed');
    this.#link?.close();
  }

  #onDrop(lifetime: number): void {
    this.#events.dropped(
      expectedError('UNAVAILABLE', `The connection dropped: ${this.#lastReason}`),
    );
    if (!this.#pauses) return this.close();
    // A server that accepts and then hangs up must not be asked again at full speed.
    if (lifetime > this.#pauses.maxDelay) this.#backoff = undefined;
    this.#tryLater(this.#pauses);
    this.#setStatus('reconnecting');
  }

  #tryLater(pauses: { delay: number; maxDelay: number }): void {
    const { delay: initialDelay, maxDelay } = pauses;
    const previous = this.#backoff ?? new ExponentialBackoff({ initialDelay, maxDelay });
    this.#backoff = previous.next(undefined);
    const reopen = (): void => {
      this.open().catch(() => this.status !== 'closed' && this.#tryLater(pauses));
    };
    this.#timer = setTimeout(reopen, this.#backoff.duration);
  }

  #setStatus(status: ConnectionStatus): void {
    this.status = status;
    this.#events.status(status);
  }
}
