import type { Msg } from '@nats-io/transport-node';
import { TRACE, type CallOptions } from '../../../core/messages/connection';
import { isMeta } from '../../../core/messages/dispatcher';
import { isId } from '../../../core/messages/id';
import {
  internalError,
  isMessageError,
  type MessageError,
} from '../../../core/messages/message-error';
import type { MessageResponse } from '../../../core/messages/response';
import type { RoomHost } from '../../../core/rooms/local-rooms';
import { isRecord } from '../../../wire/json';
import type { Broker } from '../broker';
import type { Answer } from './question';
import { decode, encode } from './tagged-json';

export const FORMAT_VERSION = 1;

/** More than a connection's id takes in JSON. */
const ID_BYTES = 128;

type Request = Record<string, unknown>;

/** Does to this machine's members what another machine asks. */
export class Answerer {
  readonly #broker: Broker;
  readonly #local: RoomHost;
  readonly #self: string;
  /** By the subject of the reply. */
  readonly #calls = new Map<string, AbortController>();

  constructor(broker: Broker, local: RoomHost, self: string) {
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

  async #obey(room: string, request: Request, reply: string): Promise<void> {
    const { verb, id, payload, except, reason } = request;
    if (verb === 'notify' && isId(id))
      return this.#local.notify(
        room,
        id,
        payload,
        Array.isArray(except) ? (except as string[]) : [],
      );
    if (reply === '') return;
    if (verb === 'dispatch') return this.#dispatch(room, request, reply);
    if (verb === 'members') return this.#list(room, reply);
    if (verb === 'close')
      return this.#local.close(room, typeof reason === 'string' ? reason : undefined);
    if (verb === 'cancel') this.#calls.get(reply)?.abort();
  }

  async #list(room: string, reply: string): Promise<void> {
    const ids = await this.#local.members(room);
    const lot = Math.max(1, Math.min(1000, Math.floor(this.#broker.maxPayload / ID_BYTES) - 1));
    for (let start = 0; start < ids.length; start += lot)
      this.#answer(reply, { count: ids.length, items: ids.slice(start, start + lot) });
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
