import type { Msg, Subscription } from '@nats-io/transport-node';
import { onAbort } from '../../../core/cancellation';
import { LONGEST_DELAY } from '../../../core/deadline';
import type { Backend } from '../../../core/dispatch/backend';
import type { CallOptions } from '../../../core/messages/connection';
import type { Id } from '../../../core/messages/id';
import { isMessageError } from '../../../core/messages/message-error';
import { cancelledError, invalidPayload } from '../../../core/messages/refusals';
import { failure, type MessageResponse } from '../../../core/messages/response';
import { describeCause } from '../../../core/registry/startup-error';
import { throttled } from '../../../core/report';
import type { RemoteRooms } from '../../../core/rooms/local-rooms';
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

const GONE = {
  ok: false,
  error: { code: 'UNAVAILABLE', message: "The member's machine is out of reach" },
};
const LATE = {
  ok: false,
  error: { code: 'TIMEOUT', message: "The member's machine did not answer in time" },
};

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
  #asked = 0;

  constructor(backend: Backend, broker: Broker) {
    this.#backend = backend;
    this.#broker = broker;
    this.#warn = throttled(backend.report);
    this.#inbox = broker.newInbox();
    this.#answers = broker.subscribe(`${this.#inbox}.*`, (message) => this.#hear(message));
    this.#machines = new Machines(broker, (machine) => {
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
  }

  onEmptied(room: string): void {
    this.#rooms.get(room)?.unsubscribe();
    this.#rooms.delete(room);
    if (this.#rooms.size === 0) this.onVacant?.();
  }

  notify(room: string, id: Id, payload: unknown, except: readonly string[]): void {
    const request = this.#request({ verb: 'notify', id, payload, except });
    if (request) this.#broker.tell(this.#subjectOf(room), request);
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

  /** `undefined` while NATS is away. Throws for what could never go. */
  #request(fields: object): Uint8Array | undefined {
    const bytes = encode({ v: FORMAT_VERSION, from: this.#machines.self, ...fields });
    if (this.#broker.isSendable) return this.#broker.sendable(bytes);
    this.#warn('away', () => 'NATS is away, so rooms reach only the members on this machine.');
    return undefined;
  }

  /**
   * Only machines with members get the request, and nobody knows which those are. So a roll call
   * follows it: a machine that answers that first has none.
   */
  async #ask(
    room: string,
    request: Uint8Array | undefined,
    timeout = QUESTION_MILLISECONDS,
    signal?: AbortSignal,
  ): Promise<unknown[]> {
    if (!request) return [];
    const [broker, subject, number] = [this.#broker, this.#subjectOf(room), String(++this.#asked)];
    const reply = `${this.#inbox}.${number}`;
    const question = new Question();
    this.#questions.set(number, question);
    broker.tell(subject, request, reply);
    const timer =
      timeout <= LONGEST_DELAY ? setTimeout(() => question.giveUp(LATE), timeout) : undefined;
    this.#machines.callRoll(reply);
    await this.#machines.welcomed;
    question.expect(this.#machines.others());
    const stopListening =
      signal &&
      onAbort(signal, () => {
        const cancel = this.#request({ verb: 'cancel' });
        if (cancel) broker.tell(subject, cancel, reply);
        question.giveUp({ ok: false, error: cancelledError().toJSON() });
      });
    const items = await question.answered;
    clearTimeout(timer);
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
