import { expectedError, internalError, type MessageError } from '../../core/messages/message-error';
import type { MessageResponse } from '../../core/messages/response';
import { refusalNote, type WireConnection } from '../connection/connection';
import type { Exchanges, Link, Reply } from '../connection/link';
import { dropPromise, type Frame } from '../framing/framing';
import { GrowingBuffer } from '../framing/splitter';
import { lateMessage, tooLarge, unreadReplies } from '../limits';
import type { Clients } from '../server/clients';
import type { OriginCheck, PageSocket } from '../server/origin';
import type { ConnectionRequest } from '../server/peer';
import { contentTypeOf, refusal, type Place, type Refusal } from '../server/place';
import { EVENT_STREAM, eventOf, HEARTBEAT } from './event-stream';
import { checkLabels, decompress, encodingOf } from './http-body';

const HEARTBEAT_MILLISECONDS = 15_000;
const EMPTY = Buffer.alloc(0);

export interface HttpSettings {
  clients: Clients;
  checkOrigin: OriginCheck;
  hasCredentials: boolean;
  /** Milliseconds between sweeps for slow clients. One timer serves every request. */
  period: number;
}

export function httpSettings(
  clients: Clients,
  checkOrigin: OriginCheck,
  hasCredentials: boolean,
): HttpSettings {
  const period = Math.ceil(Math.min(clients.limits.messageTimeout / 4, 1000));
  clients.every(period, ({ connection }) =>
    (connection?.link as HttpExchange | undefined)?.onSweep(),
  );
  return { clients, checkOrigin, hasCredentials, period };
}

/** One POST: a connection of its own, with one message or one batch. A subclass moves the bytes. */
export abstract class HttpExchange implements Link, Exchanges {
  abstract readonly unsentBytes: number;
  abstract readonly isBackedUp: boolean;
  protected readonly place: Place;
  readonly #settings: HttpSettings;
  #stage: 'reading' | 'running' | 'streaming' | 'answered' = 'reading';
  /** Milliseconds in the present stage, as far as the sweeps have counted. */
  #age = 0;
  /** Names and values by turns. */
  #headers: string[] | undefined;
  #body: Buffer = EMPTY;
  #more: GrowingBuffer | undefined;

  constructor(settings: HttpSettings, peer: ConnectionRequest) {
    this.#settings = settings;
    this.place = settings.clients.placeFor(this, peer);
  }

  /** Calls `onChunk` and `onBodyEnd`, or `onBodyRead`. */
  protected abstract readBody(): void;
  /** With `isRefusal`, the rest of the request is not wanted. */
  protected abstract respond(
    status: number,
    headers: string[],
    body: Frame | undefined,
    isRefusal: boolean,
  ): void;
  protected abstract beginEvents(headers: string[]): void;
  protected abstract endEvents(): void;
  abstract write(event: Frame): void;
  abstract destroy(): void;

  get exchanges(): Exchanges {
    return this;
  }

  get wrapping(): object {
    return eventOf;
  }

  get halfReadBytes(): number {
    return this.#more?.capacity ?? this.#body.length;
  }

  /** A client that takes JSON too gets JSON. */
  get wantsStream(): boolean {
    const { accept } = this.place.peer.headers;
    return accept !== undefined && accept.includes(EVENT_STREAM) && !accept.includes('json');
  }

  readonly reply: Reply = (frame, response) => this.#reply(frame, response);

  serve(method: string | undefined, socket: PageSocket): void {
    const { place } = this;
    const { origin, 'access-control-request-headers': asked = '' } = place.peer.headers;
    if (origin !== undefined) {
      const forbidden = this.#settings.checkOrigin(place.peer, socket);
      if (forbidden) return this.refuse({ status: 403, error: forbidden });
      this.#headers = ['access-control-allow-origin', origin, 'vary', 'origin'];
      if (this.#settings.hasCredentials)
        this.#headers.push('access-control-allow-credentials', 'true');
    }
    if (method !== 'POST') {
      (this.#headers ??= []).push('allow', 'POST, OPTIONS');
      if (method !== 'OPTIONS') return this.refuse(refusal(405, 'Send messages by POST'));
      this.#headers.push('access-control-allow-headers', asked, 'access-control-max-age', '600');
      return this.#answer(204, undefined, undefined, false);
    }
    const admitting = place.admit();
    if (admitting instanceof Promise) void admitting.then((late) => this.#begin(late));
    else this.#begin(admitting);
  }

  refuse({ status, error }: Refusal): void {
    if (this.#stage === 'answered') return;
    if (this.#stage === 'streaming') return this.destroy();
    const { body, type } = this.place.refusalBody(error);
    this.#answer(status, body, type, true);
  }

  start(): void {
    this.readBody();
  }

  wrap(frame: Frame): Frame {
    return eventOf(frame);
  }

  setReading(): void {
    // The body has been read whole before any of it runs.
  }

  end(reason?: MessageError): void {
    if (reason) this.refuse({ status: reason.code === 'INTERNAL' ? 500 : 413, error: reason });
    else if (this.#stage === 'reading') this.refuse(refusal(503, 'The server is closing'));
  }

  openStream(): void {
    this.#enter('streaming');
    // The last asks a proxy such as nginx to pass each event on at once.
    const headers = [
      'content-type',
      EVENT_STREAM,
      'cache-control',
      'no-cache, no-transform',
      'x-accel-buffering',
      'no',
    ];
    this.beginEvents([...(this.#headers ?? []), ...headers]);
  }

  onSweep(): void {
    const { clients, period } = this.#settings;
    const { messageTimeout } = clients.limits;
    // The first sweep may come at once, so it does not count.
    const waited = (this.#age += period) - period;
    if (this.#stage === 'streaming' && waited >= HEARTBEAT_MILLISECONDS && !this.isBackedUp) {
      this.#age = 0;
      this.write(HEARTBEAT);
    }
    if (waited < messageTimeout) return;
    if (this.#stage === 'reading')
      this.refuseLimit({ status: 408, error: lateMessage(messageTimeout) }, 'late');
    else if (this.#stage === 'answered')
      this.place.connection?.ending.cutOff(unreadReplies(messageTimeout), 'unread');
  }

  protected onChunk(chunk: Buffer): void {
    if (this.#stage !== 'reading') return;
    if (this.#body.length + chunk.length > this.#settings.clients.limits.maxMessageBytes)
      return this.#refuseSize();
    // Most bodies come in one piece, which needs no copy.
    if (this.#body === EMPTY) this.#body = chunk;
    else {
      if (!this.#more) (this.#more = new GrowingBuffer()).append(this.#body);
      this.#body = this.#more.append(chunk);
    }
    this.place.weigh();
  }

  protected onBodyEnd(): void {
    if (this.#stage !== 'reading') return;
    const [body, encoding] = [this.#body, encodingOf(this.place.peer)];
    this.#enter('running');
    if (!encoding) return this.onBodyRead(body);
    void decompress(body, encoding, this.#settings.clients.limits.maxMessageBytes).then(
      (result) => {
        if (Buffer.isBuffer(result)) this.onBodyRead(result);
        else this.refuseLimit(result, 'size');
      },
    );
  }

  /** The body is whole, and unpacked. */
  protected onBodyRead(body: Buffer): void {
    const connection = this.place.connection as WireConnection;
    if (body.length > connection.endpoint.limits.maxMessageBytes) return this.#refuseSize();
    this.#enter('running');
    if (connection.protocol.verify) void this.#verify(connection, body);
    else connection.receive(body);
  }

  async #verify(connection: WireConnection, body: Buffer): Promise<void> {
    const { protocol, peer, endpoint } = connection;
    try {
      const verdict = await protocol.verify?.(body, peer);
      if (verdict === true) return connection.receive(body);
      if (verdict)
        throw new TypeError('verify gave neither true nor false, so the delivery is refused.');
    } catch (cause) {
      // A forged signature can make it throw, as timingSafeEqual does at a wrong length.
      endpoint.warn(
        'verify',
        () => new Error('verify failed, so a delivery was refused', { cause }),
      );
    }
    this.refuse({
      status: 401,
      error: expectedError('UNAVAILABLE', 'The delivery could not be verified'),
    });
  }

  #begin(refused: Refusal | undefined): void {
    const { peer } = this.place;
    refused ??= checkLabels(peer);
    if (refused) return this.refuse(refused);
    const length = Number(peer.headers['content-length']);
    if (length > this.#settings.clients.limits.maxMessageBytes) return this.#refuseSize();
    this.place.connect(this);
  }

  #refuseSize(): void {
    const error = tooLarge('message', this.#settings.clients.limits.maxMessageBytes);
    this.refuseLimit({ status: 413, error }, 'size');
  }

  protected refuseLimit(refused: Refusal, kind: string): void {
    this.#settings.clients.warn(kind, () => refusalNote(refused.error, this.place.peer));
    this.refuse(refused);
  }

  #reply(frame: Frame | undefined, response: MessageResponse | undefined): void {
    const { protocol, isClosed, endpoint } = this.place.connection as WireConnection;
    if (this.#stage === 'answered' || isClosed) return;
    if (this.#stage === 'streaming') {
      if (frame !== undefined) this.write(eventOf(frame));
      this.#enter('answered');
      return this.endEvents();
    }
    // A frame that could not be read names nobody to reply to.
    if (frame === undefined && response?.ok === false)
      return this.refuse({ status: 400, error: response.error });
    let status = frame === undefined ? 204 : 200;
    try {
      if (response && protocol.status) status = protocol.status(response);
      dropPromise(status);
      if (!(Number.isInteger(status) && status >= 200 && status <= 599))
        throw new RangeError("The protocol's status gave no HTTP status.");
    } catch (error) {
      endpoint.report(error);
      return this.refuse({ status: 500, error: internalError(error) });
    }
    this.#answer(
      status,
      frame,
      frame === undefined ? undefined : contentTypeOf(protocol, frame),
      false,
    );
  }

  #answer(
    status: number,
    body: Frame | undefined,
    type: string | undefined,
    isRefusal: boolean,
  ): void {
    const headers = this.#headers ?? [];
    if (body !== undefined)
      headers.push('content-type', type as string, 'content-length', `${Buffer.byteLength(body)}`);
    this.#enter('answered');
    this.respond(status, headers, body, isRefusal);
  }

  #enter(stage: 'running' | 'streaming' | 'answered'): void {
    this.#stage = stage;
    this.#age = 0;
    this.#body = EMPTY;
    this.#more = undefined;
  }
}
