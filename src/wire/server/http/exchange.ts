import { expectedError } from '../../../core/messages/message-error';
import type { Clients } from '../admission/clients';
import type { OriginCheck, PageSocket } from '../admission/origin';
import type { ConnectionRequest } from '../admission/peer';
import type { Place } from '../admission/place';
import { closingRefusal, refusal, type Refusal } from '../admission/refusal';
import type { HttpPort, PortEvents } from './port';
import { Post } from './post';
import { HttpReply } from './reply';

const LEFT_EARLY = expectedError('CANCELLED', 'Its sender left before it was let in');

export interface HttpSettings {
  clients: Clients;
  checkOrigin: OriginCheck;
  hasCredentials: boolean;
  /** Milliseconds between sweeps for slow clients. */
  period: number;
}

export function httpSettings(
  clients: Clients,
  checkOrigin: OriginCheck,
  hasCredentials: boolean,
): HttpSettings {
  const period = Math.ceil(Math.min(clients.settings.limits.messageTimeout / 4, 1000));
  clients.sweepEvery(period);
  return { clients, checkOrigin, hasCredentials, period };
}

/** A request up to the point where it is let in: its origin, its method, its place and its sign-in. */
export class HttpExchange implements PortEvents {
  readonly #settings: HttpSettings;
  readonly #port: HttpPort;
  readonly #place: Place;
  readonly #reply: HttpReply;
  #post: Post | undefined;

  constructor(settings: HttpSettings, peer: ConnectionRequest, port: HttpPort) {
    this.#settings = settings;
    this.#port = port;
    this.#place = settings.clients.placeFor(port, peer);
    this.#reply = new HttpReply(port, this.#place);
    port.start(this);
  }

  /** With `isExpected` it is served though the server is closing. */
  serve(method: string | undefined, socket: PageSocket, isExpected = false): void {
    const { clients, checkOrigin, hasCredentials } = this.#settings;
    const [{ peer }, { headers, isOpen }] = [this.#place, this.#reply];
    if (!isOpen) return;
    const { origin, 'access-control-request-headers': asked = '' } = peer.headers;
    if (origin !== undefined) {
      const forbidden = checkOrigin(peer, socket);
      if (forbidden) return this.refuse(forbidden);
      Object.assign(headers, { 'access-control-allow-origin': origin, vary: 'origin' });
      if (hasCredentials) headers['access-control-allow-credentials'] = 'true';
    }
    if (method !== 'POST') {
      headers.allow = 'POST, OPTIONS';
      if (method !== 'OPTIONS') return this.refuse(refusal(405, 'Send messages by POST'));
      Object.assign(headers, {
        'access-control-allow-headers': asked,
        'access-control-max-age': '600',
      });
      return this.#reply.acknowledge();
    }
    if (clients.isClosing && (!isExpected || clients.isOverdue))
      return this.refuse(closingRefusal(this.#place.peer));
    const admitting = this.#place.admit();
    if (admitting instanceof Promise) void admitting.then((refused) => this.#begin(refused));
    else this.#begin(admitting);
  }

  refuse(refused: Refusal): void {
    this.#reply.refuse(refused);
  }

  onGone(): void {
    this.#reply.close();
    this.#place.leave();
    this.#post?.onGone();
  }

  onProgress(): void {
    this.#post?.onProgress();
  }

  #begin(refused: Refusal | undefined): void {
    if (!this.#reply.isOpen && refused?.status !== 401) return this.#reply.logLoss(LEFT_EARLY);
    if (refused) return this.refuse(refused);
    if (this.#settings.clients.isOverdue) return this.refuse(closingRefusal(this.#place.peer));
    this.#post = new Post(this.#place, this.#port, this.#reply, this.#settings.period);
    this.#post.run();
  }
}
