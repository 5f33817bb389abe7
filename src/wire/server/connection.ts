import { Cancellation } from '../../core/cancellation';
import { idOf } from '../../core/definition';
import { isId, show } from '../../core/id';
import type { Session } from '../../core/message-context';
import { expectedError } from '../../core/message-error';
import { cancelledError } from '../../core/refusals';
import { failure, success, type MessageResponse } from '../../core/response';
import type { Backend } from '../../core/backend';
import { endScopeBy } from '../../core/scopes';
import { isPending, type Outcome } from '../../core/step';
import { callText, type RequestId } from '../rpc/envelope';
import { isLargerThan, isRecord } from '../rpc/json';
import { responseToJson, tooLarge, writeOrFail } from '../rpc/wire-response';
import { Intake, isAnswerable } from './intake';
import type { Limits } from './options';
import { receive, refusal, replyText, type Reply, type Request } from './protocol';

/** A transport's side of one connection. */
export interface Peer {
  /** Absent where nothing can be pushed. */
  push?: (text: string) => boolean;
  isBackedUp(): boolean;
  setReading(isReading: boolean): void;
  /** Ends the connection once what was sent has gone. */
  end(): void;
}

export interface Service {
  backend: Backend;
  limits: Limits;
  describe: (() => unknown) | undefined;
  publishable: string[] | undefined;
}

/** One client: its session, and its messages from their text to their reply. */
export class Connection {
  readonly #peer: Peer;
  readonly #service: Service;
  readonly #session: Session;
  readonly #intake: Intake;
  readonly #ending = new AbortController();
  readonly #scopeEnd = new Cancellation();
  /** Not keyed by request id, because a client may use one twice. */
  readonly #cancellable = new Map<Cancellation, RequestId>();
  #isClosing = false;

  constructor(service: Service, peer: Peer, fields: object) {
    this.#peer = peer;
    this.#service = service;
    const notify = (id: unknown, payload?: unknown): boolean => this.#notify(idOf(id), payload);
    this.#session = { ...fields, signal: this.#ending.signal, notify };
    endScopeBy(this.#session, this.#scopeEnd);
    this.#intake = new Intake(service.limits.maxInFlight, {
      isBackedUp: () => !this.#ending.signal.aborted && peer.isBackedUp(),
      start: (request, reply) => this.#start(request, reply),
      setReading: (isReading) => peer.setReading(isReading),
      onIdle: () => {
        if (this.#ending.signal.aborted) this.#scopeEnd.abort();
        else if (this.#isClosing) peer.end();
      },
    });
  }

  receive(text: string | undefined, reply: Reply): void {
    receive(text, this.#service.limits, this.#accept, reply);
  }

  /** The client has read what it was behind on. */
  onDrain(): void {
    this.#intake.proceed();
  }

  /** Takes no more messages, and ends once those that it has are answered. */
  finish(): void {
    this.#isClosing = true;
    this.#intake.proceed();
  }

  /** Answers every open request with `CANCELLED`. Notifications run on: nobody waits for them. */
  cancelAll(): void {
    this.#intake.refuse(isAnswerable, cancelledError());
    for (const cancellation of this.#cancellable.keys()) cancellation.abort();
  }

  /** The transport's word that the client is gone. */
  onClosed(): void {
    this.#ending.abort();
    this.cancelAll();
  }

  readonly #accept = (request: Request, reply: Reply, bytes: number): void => {
    if (request.verb === 'cancel') {
      this.#cancel(isRecord(request.payload) ? request.payload.id : undefined);
      this.#answer(request, success(), reply);
    } else if (this.#isClosing) {
      reply(refusal(request, expectedError('UNAVAILABLE', 'The server is closing')));
    } else this.#intake.add(request, reply, bytes);
  };

  #cancel(requestId: unknown): void {
    if (requestId === undefined) return;
    this.#intake.refuse((request) => request.requestId === requestId, cancelledError());
    for (const [cancellation, id] of this.#cancellable) if (id === requestId) cancellation.abort();
  }

  #start(request: Request, reply: Reply): Promise<unknown> | undefined {
    const { requestId } = request;
    const signal = requestId === undefined ? undefined : new Cancellation();
    const outcome = this.#run(request, signal);
    if (!isPending(outcome)) return void this.#answer(request, outcome, reply);
    if (signal) this.#cancellable.set(signal, requestId as RequestId);
    return outcome.then((response) => {
      if (signal) this.#cancellable.delete(signal);
      if (signal?.lingering) this.#intake.keepPlaceFor(signal.lingering);
      this.#answer(request, response, reply);
    });
  }

  #run({ verb, id, payload, meta }: Request, signal: Cancellation | undefined): Outcome {
    const { backend, describe, publishable } = this.#service;
    const delivery = { meta, signal, session: this.#session };
    if (verb === 'discover' && describe) return success(describe());
    if (verb !== 'publish') return backend.dispatch(id, payload, delivery);
    if (publishable && !publishable.includes(String(id))) {
      return failure('UNKNOWN_MESSAGE', `Clients may not publish the event ${show(id)}`);
    }
    // Each is written apart, so that one listener's bad result spoils no other's.
    const plain = (response: MessageResponse): unknown =>
      JSON.parse(writeOrFail(response, responseToJson, backend.report));
    return backend.publish(id, payload, delivery).then((all) => success(all.map(plain)));
  }

  #answer({ requestId, id }: Request, response: MessageResponse, reply: Reply): void {
    if (requestId === undefined) return reply(undefined);
    const { limits, backend } = this.#service;
    const report = (cause: unknown): void =>
      backend.report(new TypeError(`The answer to ${show(id)} is not JSON data`, { cause }));
    reply(replyText(requestId, response, limits.maxMessageBytes, report));
  }

  #notify(id: unknown, payload: unknown): boolean {
    if (!isId(id)) throw new TypeError(`notify got the id ${show(id)}: give a valid one.`);
    if (!this.#peer.push || this.#ending.signal.aborted) return false;
    const text = callText({ id, payload });
    const limit = this.#service.limits.maxMessageBytes;
    if (isLargerThan(text, limit)) throw tooLarge('pushed message', limit);
    return this.#peer.push(text);
  }
}
