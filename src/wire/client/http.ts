import { onAbort } from '../../core/cancellation';
import {
  expectedError,
  isMessageError,
  type MessageError,
} from '../../core/messages/message-error';
import { failure } from '../../core/messages/response';
import { describeCause } from '../../core/registry/startup-error';
import type { WireConnection } from '../connection/connection';
import type { Exchanges } from '../connection/link';
import type { Frame } from '../framing/framing';
import { isLargerThan, tooLarge } from '../limits';
import { unreadableReply } from '../plain-response';
import type { OutgoingMessage } from '../protocol';
import { EVENT_STREAM, EventReader } from '../transports/event-stream';
import {
  bytesOf,
  refusalIn,
  unexpectedStatus,
  type Attempt,
  type ClientLink,
  type Dial,
} from './dial';

export interface Posted {
  status: number;
  type: string;
  /** The next piece of the body, or `undefined` at its end. */
  read(): Promise<Uint8Array | undefined>;
}

export type Post = (
  url: URL,
  headers: Headers,
  body: Frame,
  signal: AbortSignal,
  options: Attempt['options'],
) => Promise<Posted>;

export const postByFetch: Post = async (url, headers, body, signal, { credentials }) => {
  // Following a redirect would send the message a second time.
  const init = { method: 'POST', headers, body, signal, redirect: 'error' } as const;
  const response = await fetch(url, credentials ? { ...init, credentials: 'include' } : init);
  const reader = (response.body as ReadableStream<Uint8Array> | null)?.getReader();
  // Node 20's fetch no longer follows its signal once its request has been collected.
  onAbort(signal, () => void reader?.cancel().catch(() => undefined));
  const read = async (): Promise<Uint8Array | undefined> => (await reader?.read())?.value;
  return { status: response.status, type: response.headers.get('content-type') ?? '', read };
};

/** `fetch` refuses credentials in a URL, and would repeat them in its error. */
function withoutCredentials(address: URL, headers: Headers): URL {
  const url = new URL(address);
  if (url.username === '' && url.password === '') return url;
  const toByte = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));
  const bytes = `${url.username}:${url.password}`.replace(/%([\da-f]{2})/gi, toByte);
  if (!headers.has('authorization')) headers.set('authorization', `Basic ${btoa(bytes)}`);
  url.username = url.password = '';
  return url;
}

async function wholeBody(posted: Posted, limit: number): Promise<Uint8Array> {
  const pieces: Uint8Array[] = [];
  let length = 0;
  for (let piece = await posted.read(); piece; piece = await posted.read()) {
    if ((length += piece.length) > limit) throw tooLarge('reply', limit);
    pieces.push(piece);
  }
  const body = new Uint8Array(length);
  pieces.reduce((offset, piece) => (body.set(piece, offset), offset + piece.length), 0);
  return body;
}

/** Each call is a POST of its own, so there is no connection to open or to lose. */
class HttpLink implements ClientLink, Exchanges {
  readonly wrapping = HttpLink;
  readonly unsentBytes = 0;
  readonly halfReadBytes = 0;
  readonly isBackedUp = false;
  readonly #attempt: Attempt;
  readonly #post: Post;
  readonly #open = new Map<number, { request: AbortController; wake?: () => void }>();
  readonly #notifications = new Set<Promise<void>>();
  #connection!: WireConnection;

  constructor(attempt: Attempt, post: Post) {
    this.#attempt = attempt;
    this.#post = post;
  }

  get exchanges(): Exchanges {
    return this;
  }

  start(connection: WireConnection): void {
    this.#connection = connection;
  }

  wrap(frame: Frame): Frame {
    return frame;
  }

  /** Only a message is worth a request. */
  write(frame: Frame, message?: OutgoingMessage): void {
    if (!message) return;
    const exchange = this.#exchange(frame, message);
    if (message.callId !== undefined) return;
    this.#notifications.add(exchange);
    void exchange.then(() => this.#notifications.delete(exchange));
  }

  delivered(): Promise<unknown> {
    return Promise.all(this.#notifications);
  }

  abort(callId: number): void {
    this.#open.get(callId)?.request.abort();
    this.#open.get(callId)?.wake?.();
  }

  proceed(callId: number): void {
    if (this.#connection.caller.unread(callId) === 0) this.#open.get(callId)?.wake?.();
  }

  setReading(): void {
    // Each stream reads at its own pace.
  }

  end(): void {
    // A protocol that fails ends its own exchange, and the next call makes another.
  }

  destroy(): void {
    for (const callId of this.#open.keys()) this.abort(callId);
  }

  async #exchange(frame: Frame, { callId, verb }: OutgoingMessage): Promise<void> {
    const [{ caller, endpoint }, { protocol, options }] = [this.#connection, this.#attempt];
    const request = new AbortController();
    if (callId !== undefined) this.#open.set(callId, { request });
    const timer =
      callId === undefined ? setTimeout(() => request.abort(), options.timeout) : undefined;
    let problem: MessageError | undefined;
    try {
      const { url, headers: given } = await this.#attempt.renew();
      const headers = new Headers(given);
      headers.set('content-type', protocol.contentType ?? 'application/octet-stream');
      if (verb === 'stream') headers.set('accept', EVENT_STREAM);
      const posted = await this.#post(
        withoutCredentials(url, headers),
        headers,
        frame,
        request.signal,
        // A stream has no deadline, and its heartbeats keep it open.
        callId === undefined || verb === 'stream'
          ? options
          : { ...options, timeout: caller.calls.timeoutOf(callId) },
      );
      const isStream = callId !== undefined && posted.type.startsWith(EVENT_STREAM);
      problem = await (isStream
        ? this.#readEvents(posted, callId)
        : this.#readReply(posted, callId));
    } catch (error) {
      request.abort();
      const reason = `The request failed: ${describeCause((error as Error | undefined)?.cause ?? error)}`;
      problem = isMessageError(error) ? error : expectedError('UNAVAILABLE', reason);
    }
    clearTimeout(timer);
    if (callId === undefined) return void (problem && endpoint.report(problem));
    this.#open.delete(callId);
    caller.calls.settle(callId, problem ? failure(problem) : unreadableReply());
  }

  /** Returns why the call has failed, if its answer has not ended it. */
  async #readReply(posted: Posted, callId: number | undefined): Promise<MessageError | undefined> {
    const body = await wholeBody(posted, this.#attempt.options.maxMessageBytes);
    const isOk = posted.status >= 200 && posted.status < 300;
    if (callId === undefined && isOk) return undefined;
    const refused = isOk ? undefined : refusalIn(body, this.#attempt);
    const subtype = /[^/]*$/.exec(this.#attempt.protocol.contentType ?? '')?.[0] ?? '';
    if (refused || !posted.type.includes(subtype) || body.length === 0)
      return refused ?? unexpectedStatus(posted.status);
    return this.#receive(body) ?? (isOk ? undefined : unexpectedStatus(posted.status));
  }

  async #readEvents(posted: Posted, callId: number): Promise<MessageError> {
    const limit = this.#attempt.options.maxMessageBytes;
    const events = new EventReader(limit);
    const { caller } = this.#connection;
    caller.knowsStreams = true;
    for (let piece = await posted.read(); piece; piece = await posted.read()) {
      for (const frame of events.push(piece)) {
        const problem = isLargerThan(frame, limit) ? tooLarge('item', limit) : this.#receive(frame);
        if (problem) throw problem;
      }
      // While nothing more is read, the socket holds the server back.
      const open = this.#open.get(callId);
      if (open && caller.calls.has(callId) && caller.unread(callId) > 0) {
        await new Promise<void>((resolve) => (open.wake = resolve));
      }
    }
    return expectedError('UNAVAILABLE', 'The connection dropped before the stream had ended');
  }

  /** Returns an error that names no call, and so is about this one. */
  #receive(frame: Frame): MessageError | undefined {
    const connection = this.#connection;
    connection.receive(bytesOf(frame));
    return connection.farewell;
  }
}

export function dialHttp(post: Post): Dial {
  return (attempt) => {
    const { front, pingInterval, subprotocols } = attempt.options;
    const misfit = Object.entries({ front, pingInterval, subprotocols }).find(([, value]) => value);
    if (misfit)
      throw new TypeError(
        `HTTP has no lasting connection, which ${misfit[0]} needs: connect by ws://`,
      );
    queueMicrotask(() => attempt.succeed(() => new HttpLink(attempt, post)));
    return () => undefined;
  };
}
