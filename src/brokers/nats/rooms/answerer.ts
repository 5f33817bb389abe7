import type { Msg } from '@nats-io/transport-node';
import { TRACE, type CallOptions } from '../../../core/messages/connection';
import { isMeta } from '../../../core/messages/dispatcher';
import { isId, type Id } from '../../../core/messages/id';
import {
  internalError,
  isMessageError,
  type MessageError,
} from '../../../core/messages/message-error';
import { failure, success, type MessageResponse } from '../../../core/messages/response';
import type { Broadcast, LocalRooms, Member, Move } from '../../../core/rooms/local-rooms';
import { isRecord } from '../../../wire/json';
import type { Broker } from '../broker';
import type { Answer } from './question';
import { decode, encode } from './tagged-json';

export const FORMAT_VERSION = 1;

/** What an answer takes besides its items, at most. */
const ENVELOPE_BYTES = 256;

type Request = Record<string, unknown>;

/** A push to several rooms. It comes once for each of them that has members here, with nothing in between. */
interface PushToSeveral {
  readonly number: unknown;
  readonly broadcast: Broadcast;
  readonly excepted: Set<string>;
  readonly reached: WeakSet<Member>;
}

/** Does to this machine's members what another machine asks. */
export class Answerer {
  readonly #broker: Broker;
  readonly #local: LocalRooms;
  readonly #self: string;
  /** By the subject of the reply. */
  readonly #calls = new Map<string, AbortController>();

  /** The last of each machine. */
  readonly #pushes = new Map<unknown, PushToSeveral>();

  constructor(broker: Broker, local: LocalRooms, self: string) {
    this.#broker = broker;
    this.#local = local;
    this.#self = self;
  }

  receive(room: string, message: Msg): void {
    const request = decode(message.string());
    if (!isRecord(request) || request.v !== FORMAT_VERSION)
      return this.#broker.complain('read a message for a room', 'its format is unknown');
    if (request.from === this.#self) return;
    this.#obey(room, request, message.reply ?? '').catch((cause: unknown) =>
      this.#broker.complain("deliver another machine's message to a room", cause),
    );
  }

  onGone(machine: string): void {
    this.#pushes.delete(machine);
  }

  async #obey(room: string, request: Request, reply: string): Promise<void> {
    const { verb, id, reason, other, withData } = request;
    if (verb === 'notify' && isId(id)) return this.#notify(room, id, request);
    if (reply === '') return;
    if (verb === 'dispatch') return this.#dispatch(room, request, reply);
    if (verb === 'members')
      return this.#list(
        reply,
        await (withData ? this.#local.presence(room) : this.#local.members(room)),
      );
    if ((verb === 'join' || verb === 'leave') && typeof other === 'string')
      return this.#move(verb, room, other, reply);
    if (verb === 'close')
      return this.#local.close(room, typeof reason === 'string' ? reason : undefined);
    if (verb === 'cancel') this.#calls.get(reply)?.abort();
  }

  #notify(room: string, id: Id, { from, payload, except, number }: Request): void {
    const excepted = Array.isArray(except) ? (except as string[]) : [];
    if (number === undefined) return this.#local.notify([room], id, payload, excepted);
    let push = this.#pushes.get(from);
    if (push?.number !== number) {
      push = {
        number,
        broadcast: { id, payload, encoded: new Map() },
        excepted: new Set(excepted),
        reached: new WeakSet(),
      };
      this.#pushes.set(from, push);
    }
    this.#local.deliver(room, push.broadcast, push.excepted, push.reached);
    if (push.broadcast.problem) throw push.broadcast.problem;
  }

  /** In lots that the broker takes. */
  #list(reply: string, items: unknown[]): void {
    const most = this.#broker.maxPayload - ENVELOPE_BYTES;
    let [start, bytes] = [0, 0];
    const send = (end: number): void => {
      if (end > start) this.#answer(reply, { count: items.length, items: items.slice(start, end) });
      [start, bytes] = [end, 0];
    };
    items.forEach((item, index) => {
      const size = encode([item]).length;
      if (bytes + size > most) send(index);
      bytes += size;
    });
    send(items.length);
  }

  async #move(verb: Move, room: string, other: string, reply: string): Promise<void> {
    const moving = this.#local.move(verb, room, other);
    this.#answer(reply, { count: 1 });
    this.#pass(reply, await moving.then(success, (error: MessageError) => failure(error)));
  }

  async #dispatch(
    room: string,
    { id, payload, meta, trace, timeout }: Request,
    reply: string,
  ): Promise<void> {
    if (!isId(id)) return;
    const controller = new AbortController();
    const options: CallOptions = {
      meta: isMeta(meta) ? meta : undefined,
      [TRACE]: isMeta(trace) ? trace : undefined,
      timeout: typeof timeout === 'number' ? timeout : undefined,
      signal: controller.signal,
    };
    this.#calls.set(reply, controller);
    try {
      const [members, called] = [
        this.#local.members(room),
        this.#local.dispatch(room, id, payload, options),
      ];
      this.#answer(reply, { count: (await members).length });
      for (const response of await called) this.#pass(reply, response);
    } finally {
      this.#calls.delete(reply);
    }
  }

  #pass(reply: string, response: MessageResponse): void {
    const failed = ({ code, message, data }: MessageError): Answer => ({
      items: [{ ok: false, error: { code, message, data } }],
    });
    try {
      this.#answer(
        reply,
        response.ok ? { items: [{ ok: true, value: response.value }] } : failed(response.error),
      );
    } catch (cause) {
      if (!isMessageError(cause)) this.#broker.complain("pass on a member's answer", cause);
      this.#answer(reply, failed(isMessageError(cause) ? cause : internalError(cause)));
    }
  }

  #answer(reply: string, answer: Answer): void {
    const broker = this.#broker;
    if (broker.isSendable)
      broker.tell(reply, broker.sendable(encode({ from: this.#self, ...answer })));
  }
}
