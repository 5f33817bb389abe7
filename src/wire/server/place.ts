import {
  expectedError,
  internalError,
  isMessageError,
  type MessageError,
} from '../../core/messages/message-error';
import { failure } from '../../core/messages/response';
import { CLOSING, refusalNote, WireConnection } from '../connection/connection';
import { checkedFrame } from '../connection/encoding';
import type { Link, Owner } from '../connection/link';
import type { Frame } from '../framing/framing';
import { responseToJson, writeOrFail } from '../plain-response';
import type { Protocol } from '../protocol';
import { protocolFor } from '../protocols/choose';
import { sessionFields, type Authenticate } from './authenticate';
import type { Clients } from './clients';
import type { ConnectionRequest } from './peer';

/** Why a client is not served, with the status that says so on HTTP. */
export interface Refusal {
  status: number;
  error: MessageError;
}

export function refusal(status: number, message: string): Refusal {
  return { status, error: expectedError('UNAVAILABLE', message) };
}

export function contentTypeOf(protocol: Protocol, frame: Frame): string {
  return (
    protocol.contentType ??
    (typeof frame === 'string' ? 'text/plain; charset=utf-8' : 'application/octet-stream')
  );
}

/** One client's place on a server, from before it is authenticated until it has gone. */
export class Place implements Owner {
  readonly clients: Clients;
  readonly socket: { destroy(): unknown };
  readonly peer: ConnectionRequest;
  connection: WireConnection | undefined = undefined;
  /** What it was last known to hold, as part of the server's total. */
  weight = 0;
  /** Its index among the places that are taken, or -1. */
  index = -1;
  #protocol: Protocol | null | undefined;
  #fields: object | undefined;
  #hasLeft = false;
  #isAnnounced = false;

  constructor(clients: Clients, socket: Place['socket'], peer: ConnectionRequest) {
    this.clients = clients;
    this.socket = socket;
    this.peer = peer;
  }

  /** `undefined` if the user's function could not make one. */
  get protocol(): Protocol | undefined {
    try {
      if (this.#protocol === undefined)
        this.#protocol = protocolFor(this.clients.protocol, this.peer);
    } catch (error) {
      this.#protocol = null;
      this.clients.report(error);
    }
    return this.#protocol ?? undefined;
  }

  /** Takes the place and authenticates the client. Gives why not, if it may not come in. Never rejects. */
  admit(): Refusal | undefined | Promise<Refusal | undefined> {
    const { clients } = this;
    const limit = clients.limits.maxConnections;
    if (clients.size >= limit) {
      const error = expectedError(
        'OVERLOADED',
        `The server has its limit of ${limit} connections`,
        { limit },
      );
      clients.warn('connections', () => refusalNote(error, this.peer));
      return { status: 503, error };
    }
    if (!this.#hasLeft) clients.add(this);
    return clients.authenticate ? this.#authenticate(clients.authenticate) : this.#lastCheck();
  }

  connect(link: Link): void {
    const { clients, peer } = this;
    const connection = new WireConnection(
      clients,
      link,
      this.protocol as Protocol,
      peer,
      this,
      this.#fields,
    );
    this.connection = connection;
    connection.open();
    if (this.#hasLeft) connection.onClosed('The client hung up');
    else if (clients.isClosing) connection.ending.finish(expectedError('UNAVAILABLE', CLOSING));
  }

  /** The socket has closed. */
  leave(): void {
    this.#hasLeft = true;
    if (!this.connection || this.#isAnnounced) this.clients.remove(this);
  }

  onAnnounced(): void {
    this.#isAnnounced = true;
    if (this.#hasLeft) this.clients.remove(this);
  }

  weigh(): void {
    this.clients.weigh(this);
  }

  /** A refusal in a stream of bytes, if the protocol has a way to say it. */
  lastWords({ error }: Refusal, link: Link): Frame | undefined {
    const frame = this.#goodbye(error);
    try {
      return frame === undefined ? undefined : link.wrap(frame);
    } catch (cause) {
      return void this.clients.report(cause);
    }
  }

  /** A refusal as the body of an HTTP response. */
  refusalBody(error: MessageError): { body: Frame; type: string } {
    const body = this.#goodbye(error);
    if (body !== undefined) return { body, type: contentTypeOf(this.protocol as Protocol, body) };
    return {
      body: writeOrFail(failure(error), responseToJson, this.clients.report),
      type: 'application/json',
    };
  }

  #goodbye(error: MessageError): Frame | undefined {
    try {
      return checkedFrame('goodbye', this.protocol?.goodbye?.(error));
    } catch (cause) {
      this.clients.report(cause);
      return error.code === 'INTERNAL' ? undefined : this.#goodbye(internalError(cause));
    }
  }

  async #authenticate(authenticate: Authenticate): Promise<Refusal | undefined> {
    try {
      this.#fields = await sessionFields(
        authenticate,
        this.peer,
        this.clients.limits.messageTimeout,
      );
      return this.#lastCheck();
    } catch (error) {
      if (isMessageError(error)) return { status: 401, error };
      this.clients.report(error);
      return { status: 500, error: internalError(error) };
    }
  }

  #lastCheck(): Refusal | undefined {
    if (this.clients.isClosing || this.#hasLeft) return refusal(503, CLOSING);
    return this.protocol ? undefined : { status: 500, error: internalError(undefined) };
  }
}
