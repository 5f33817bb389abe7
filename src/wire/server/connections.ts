import { types } from 'node:util';
import { finishesWithin } from '../../core/deadline';
import {
  expectedError,
  internalError,
  isMessageError,
  type MessageError,
} from '../../core/message-error';
import { failure, isResponse } from '../../core/response';
import { Connection, type Peer, type Service } from './connection';
import type { ConnectionRequest, Limits, ServeOptions } from './options';
import { replyText } from './protocol';

/** How long the last replies and the goodbye get once the deadline has passed. */
export const GOODBYE_MILLISECONDS = 500;

export interface Refusal {
  status: number;
  /** A JSON-RPC error without an id. */
  text: string;
}

/** A client that may connect. */
export type Admit = (peer: Peer) => Connection;

/** What holds a place: a socket or a response. It says 'close' exactly once. */
export interface Occupant {
  once(event: 'close', listener: () => void): unknown;
  destroy(): unknown;
}

/** All the clients of one server: who may come in, and how they all leave. */
export class Connections {
  readonly limits: Limits;
  readonly #service: Service;
  readonly #authenticate: ServeOptions['authenticate'];
  readonly #places = new Map<Occupant, Connection | undefined>();
  #onEmpty: (() => void) | undefined;
  #isClosing = false;

  constructor(service: Service, authenticate: ServeOptions['authenticate']) {
    this.limits = service.limits;
    this.#service = service;
    this.#authenticate = authenticate;
  }

  report(error: unknown): void {
    this.#service.backend.report(error);
  }

  refusal(status: number, error: MessageError): Refusal {
    const text = replyText(null, failure(error), Infinity, (cause) => this.report(cause));
    return { status, text };
  }

  /** Takes a place for a client and authenticates it. Never rejects. */
  async ask(occupant: Occupant, request: ConnectionRequest): Promise<Admit | Refusal> {
    const limit = this.limits.maxConnections;
    if (this.#places.size >= limit) {
      const message = `The server has its limit of ${limit} connections`;
      return this.refusal(503, expectedError('OVERLOADED', message, { limit }));
    }
    this.#places.set(occupant, undefined);
    occupant.once('close', () => {
      this.#places.get(occupant)?.onClosed();
      this.#places.delete(occupant);
      if (this.#places.size === 0) this.#onEmpty?.();
    });
    let fields: object;
    try {
      fields = await this.#sessionFields(request);
    } catch (error) {
      if (isMessageError(error)) return this.refusal(401, error);
      this.report(error);
      return this.refusal(500, internalError(error));
    }
    if (this.#isClosing || !this.#places.has(occupant)) {
      return this.refusal(503, expectedError('UNAVAILABLE', 'The server is closing'));
    }
    return (peer) => {
      const connection = new Connection(this.#service, peer, fields);
      if (this.#places.has(occupant)) this.#places.set(occupant, connection);
      else connection.onClosed();
      return connection;
    };
  }

  async close(timeout: number): Promise<void> {
    this.#isClosing = true;
    if (this.#places.size === 0) return;
    const empty = new Promise<void>((resolve) => (this.#onEmpty = resolve));
    for (const connection of this.#places.values()) connection?.finish();
    if (await finishesWithin(empty, timeout)) return;
    for (const connection of this.#places.values()) connection?.cancelAll();
    if (await finishesWithin(empty, GOODBYE_MILLISECONDS)) return;
    for (const occupant of this.#places.keys()) occupant.destroy();
    await empty;
  }

  async #sessionFields(request: ConnectionRequest): Promise<object> {
    if (!this.#authenticate) return {};
    const answer = Promise.resolve(this.#authenticate(request));
    if (!(await finishesWithin(answer, this.limits.messageTimeout))) {
      throw new Error('authenticate did not answer within messageTimeout.');
    }
    const verdict = await answer;
    // Hooks refuse by returning a failure, so one here must not pass for a session's fields.
    const fields = isResponse(verdict) ? verdict.unwrap() : verdict;
    if (isMessageError(fields) || types.isNativeError(fields)) throw fields;
    if (fields === true || (typeof fields === 'object' && fields !== null))
      return { ...(fields as object) };
    throw expectedError('UNAVAILABLE', 'The server did not accept this client');
  }
}
