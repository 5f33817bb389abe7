import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Msg, Subscription } from '@nats-io/transport-node';
import { onAbort } from '../../../core/cancellation';
import { finishesWithin, LONGEST_DELAY } from '../../../core/deadline';
import type { Backend } from '../../../core/dispatch/backend';
import type { CallOptions } from '../../../core/messages/connection';
import type { Id } from '../../../core/messages/id';
import { isMessageError } from '../../../core/messages/message-error';
import { cancelledError, invalidPayload } from '../../../core/messages/refusals';
import { failure, type MessageResponse } from '../../../core/messages/response';
import { describeCause } from '../../../core/messages/cause';
import { throttled } from '../../../core/report';
import type { Move, Present, RemoteRooms } from '../../../core/rooms/local-rooms';
import { isRecord } from '../../../wire/json';
import { responseFromJson } from '../../../wire/plain-response';
import type { Broker } from '../broker';
import { tokenIn, tokenOf } from '../subjects';
import { Answerer, FORMAT_VERSION } from './answerer';
import { Machines } from './machines';
import { Question } from './question';
import { decode, encode } from './tagged-json';

const CALL_MILLISECONDS = 30_000;
/** Each machine times its own members, and gets this much longer to say so. */
const TRAVEL_MILLISECONDS = 1000;
/** A machine that is alive answers at once, and a dead one is found sooner than this. */
const QUESTION_MILLISECONDS = 6000;
/** How long a join waits for the other machines to know of it. */
const JOIN_MILLISECONDS = 1000;
/** A machine that has not answered by then may be dead, which the broker may know. */
const SUSPICION_MILLISECONDS = 100;

const GONE = {
  ok: false,
  error: { code: 'UNAVAILABLE', message: "The member's machine is out of reach" },
};
const LATE = {
  ok: false,
  error: { code: 'TIMEOUT', message: "The member's machine did not answer in time" },
};

/** A request to the machines that have members in one room. */
interface Asking {
  readonly subject: string;
  readonly request: Uint8Array;
  readonly signal: AbortSignal | undefined;
}

/** The rooms of the other machines. Each machine subscribes to those in which it has members. */
export class SharedRooms implements RemoteRooms {
  /** Told when this machine's last room has emptied. */
  onVacant: (() => void) | undefined;
  readonly #backend: Backend;
  readonly #broker: Broker;
  readonly #machines: Machines;
  readonly #answerer: Answerer;
  readonly #inbox: string;
  readonly #answers: Subscription;
  readonly #rooms = new Map<string, Subscription>();
  readonly #questions = new Map<string, Question>();
  readonly #warn: ReturnType<typeof throttled>;
  /** The rooms that the other machines may not yet know to have members here. */
  readonly #openings = new Map<string, Promise<void>>();
  /** One roll call serves the rooms that open in one turn. */
  #nextRoll: Promise<void> | undefined;
  #asked = 0;
  #pushes = 0;

  constructor(backend: Backend, broker: Broker) {
    this.#backend = backend;
    this.#broker = broker;
    this.#warn = throttled(backend.report);
    this.#inbox = broker.newInbox();
    this.#answers = broker.subscribe(`${this.#inbox}.*`, (message) => this.#hear(message));
    this.#machines = new Machines(broker, `${this.#inbox}.probe`, (machine) => {
      this.#answerer.onGone(machine);
      for (const question of this.#questions.values()) question.giveUp(GONE, machine);
    });
    this.#answerer = new Answerer(broker, backend.localRooms, this.#machines.self);
    broker.isBusy = (): boolean => this.#questions.size > 0;
  }

  onOpened(room: string): void {
    const { connection } = this.#broker;
    if (connection.isClosed() || connection.isDraining()) return;
    const receive = (message: Msg): void => this.#answerer.receive(room, message);
    this.#rooms.set(room, this.#broker.subscribe(this.#subjectOf(room), receive));
    const opening = (this.#nextRoll ??= this.#confirmOpenings());
    this.#openings.set(room, opening);
    void opening.then(() => this.#openings.get(room) === opening && this.#openings.delete(room));
  }

  opening(room: string): Promise<void> | undefined {
    return this.#openings.get(room);
  }

  onEmptied(room: string): void {
    this.#rooms.get(room)?.unsubscribe();
    this.#rooms.delete(room);
    if (this.#rooms.size === 0) this.onVacant?.();
  }

  notify(rooms: readonly string[], id: Id, payload: unknown, except: readonly string[]): void {
    const number = rooms.length > 1 ? ++this.#pushes : undefined;
    const request = this.#request({ verb: 'notify', id, payload, except, number });
    if (request) for (const room of rooms) this.#broker.tell(this.#subjectOf(room), request);
  }

  async dispatch(
    room: string,
    id: Id,
    payload: unknown,
    options: CallOptions,
  ): Promise<MessageResponse[]> {
    const { meta, signal, timeout = CALL_MILLISECONDS } = options;
    const traces = this.#backend.observers.map((observer) => observer.traceMeta?.());
    const trace = Object.assign({}, ...traces) as Record<string, string>;
    let request: Uint8Array | undefined;
    try {
      if (signal?.aborted) throw cancelledError();
      request = this.#request({ verb: 'dispatch', id, payload, meta, trace, timeout });
    } catch (error) {
      const refusal = isMessageError(error)
        ? failure(error)
        : invalidPayload([{ path: [], message: describeCause(error) }]);
      return (await this.members(room)).map(() => refusal);
    }
    return (await this.#ask(room, request, timeout + TRAVEL_MILLISECONDS, signal)).map(
      responseFromJson,
    );
  }

  async members(room: string): Promise<string[]> {
    const items = await this.#ask(room, this.#request({ verb: 'members' }));
    return items.filter((item) => typeof item === 'string');
  }

  async presence(room: string): Promise<Present[]> {
    const items = await this.#ask(room, this.#request({ verb: 'members', withData: true }));
    return items.flatMap((item) => {
      // A machine of an earlier release gives ids alone.
      const { id, data } = isRecord(item) ? item : { id: item, data: undefined };
      return typeof id === 'string' ? [{ id, data }] : [];
    });
  }

  async move(verb: Move, room: string, other: string): Promise<void> {
    for (const item of await this.#ask(room, this.#request({ verb, other }), JOIN_MILLISECONDS))
      if (item !== GONE && item !== LATE) responseFromJson(item).unwrap();
  }

  async close(room: string, reason: string | undefined): Promise<void> {
    await this.#ask(room, this.#request({ verb: 'close', reason }));
  }

  leave(): void {
    for (const room of [...this.#rooms.keys()]) this.onEmptied(room);
    for (const question of this.#questions.values()) question.giveUp(GONE);
    this.#answers.unsubscribe();
    this.#machines.close();
  }

  #subjectOf(room: string): string {
    return this.#broker.subjects.under('room', tokenOf(room) || '~');
  }

  /** A machine that has answered a roll call has a broker that has had our subscriptions before it. */
  async #confirmOpenings(): Promise<void> {
    await nextTurn();
    this.#nextRoll = undefined;
    if (!this.#broker.isSendable) return;
    const rollCall = this.#gather(undefined, JOIN_MILLISECONDS);
    await finishesWithin(Promise.all([this.#broker.settle(), rollCall]), JOIN_MILLISECONDS);
  }

  /** `undefined` while NATS is away. Throws for what could never go. */
  #request(fields: object): Uint8Array | undefined {
    const bytes = encode({ v: FORMAT_VERSION, from: this.#machines.self, ...fields });
    if (this.#broker.isSendable) return this.#broker.sendable(bytes);
    this.#warn('away', () => 'NATS is away, so rooms reach only the members on this machine.');
    return undefined;
  }

  #ask(
    room: string,
    request: Uint8Array | undefined,
    timeout = QUESTION_MILLISECONDS,
    signal?: AbortSignal,
  ): Promise<unknown[]> {
    if (!request) return Promise.resolve([]);
    return this.#gather({ subject: this.#subjectOf(room), request, signal }, timeout);
  }

  /**
   * Only machines with members get a request, and nobody knows which those are. So a roll call
   * follows it: a machine that answers that first has none.
   */
  async #gather(asking: Asking | undefined, timeout: number): Promise<unknown[]> {
    const [broker, machines, number] = [this.#broker, this.#machines, String(++this.#asked)];
    const reply = `${this.#inbox}.${number}`;
    const question = new Question();
    this.#questions.set(number, question);
    if (asking) broker.tell(asking.subject, asking.request, reply);
    const timer =
      timeout <= LONGEST_DELAY ? setTimeout(() => question.giveUp(LATE), timeout) : undefined;
    machines.callRoll(reply);
    await machines.welcomed;
    question.expect(machines.others());
    const suspicion = setInterval(() => machines.probe(question.awaited()), SUSPICION_MILLISECONDS);
    const stopListening =
      asking?.signal &&
      onAbort(asking.signal, () => {
        const cancel = this.#request({ verb: 'cancel' });
        if (cancel) broker.tell(asking.subject, cancel, reply);
        question.giveUp({ ok: false, error: cancelledError().toJSON() });
      });
    const items = await question.answered;
    clearTimeout(timer);
    clearInterval(suspicion);
    stopListening?.();
    this.#questions.delete(number);
    return items;
  }

  #hear(message: Msg): void {
    const answer = decode(message.string());
    if (!isRecord(answer) || typeof answer.from !== 'string') return;
    this.#questions.get(tokenIn(message.subject))?.hear(answer.from, answer);
  }
}
