import type { IPublishPacket } from 'mqtt';
import type { Cancellation } from '../../core/cancellation';
import type { Backend } from '../../core/dispatch/backend';
import { show } from '../../core/messages/id';
import { CODES } from '../../core/messages/message-error';
import { failure, success, type MessageResponse } from '../../core/messages/response';
import { isThenable } from '../../core/messages/thenable';
import { describeCause } from '../../core/messages/cause';
import { printable, throttled } from '../../core/report';
import { discardItems } from '../../core/streams/item-sink';
import { isDeeperThan, isLargerThan, tooDeep, tooLarge } from '../../wire/limits';
import { responseToJson, writeOrFail } from '../../wire/plain-response';
import { collectItems } from '../../wire/stream-writer';
import type { Broker } from './broker';
import type { Levels } from './filters';
import type { Settings } from './options';
import type { TopicRoute, Topics } from './topics';

type Meta = Record<string, string>;

const UTF8 = new TextDecoder('utf-8', { fatal: true });

/** Whether a message may have ended so only because the app is closing. */
function mayBeInterrupted(response: MessageResponse): boolean {
  return !response.ok && ['CANCELLED', 'UNAVAILABLE', 'INTERNAL'].includes(response.error.code);
}

function summaryOf(responses: MessageResponse[]): MessageResponse {
  return responses.find(mayBeInterrupted) ?? responses.find(({ ok }) => !ok) ?? success(undefined);
}

/** The sender writes the user properties, so they give way to what the broker vouches for. */
function metaOf(packet: IPublishPacket, { names }: TopicRoute, levels: Levels): Meta {
  const meta = new Map<string, string>();
  for (const [name, values] of Object.entries(packet.properties?.userProperties ?? {}))
    meta.set(name, [values].flat().join(', '));
  for (const [name, at] of names) meta.set(name, levels[at] as string);
  meta.set('topic', packet.topic);
  if (packet.retain) meta.set('retained', 'true');
  else meta.delete('retained');
  return Object.fromEntries(meta);
}

/** Turns a publication into a message, runs it, and answers it or reports its failure. */
export class Responder {
  readonly #backend: Backend;
  readonly #broker: Broker;
  readonly #topics: Topics;
  readonly #settings: Settings;
  readonly #warn: ReturnType<typeof throttled>;
  /** The ids that have listeners and no handler. */
  #events = new Set<string>();

  constructor(backend: Backend, broker: Broker, topics: Topics, settings: Settings) {
    this.#backend = backend;
    this.#broker = broker;
    this.#topics = topics;
    this.#settings = settings;
    this.#warn = throttled(backend.report);
    this.followRoutes();
  }

  followRoutes(): void {
    const routes = this.#backend.registrations().map(({ info }) => info);
    this.#events = new Set(routes.map(({ id }) => String(id)));
    for (const { id, listener } of routes) if (!listener) this.#events.delete(String(id));
  }

  /** Resolves to false if a close cut the message short, so that the broker should keep it. */
  async run(packet: IPublishPacket, signal: Cancellation): Promise<boolean> {
    const levels = packet.topic.split('/');
    const route = this.#topics.routeOf(levels);
    if (!route) {
      if (!this.#topics.isSubscribed(levels)) this.#reportStray(packet);
      return true;
    }
    const meta = metaOf(packet, route, levels);
    const reading = this.#read(packet.payload as Buffer, meta);
    // With no pause, messages reach their handlers in the order of arrival.
    const read = isThenable(reading) ? await reading : reading;
    const isEvent = this.#events.has(String(route.id));
    const isAsked = packet.properties?.responseTopic !== undefined;
    const items =
      isAsked && !isEvent ? collectItems(this.#settings.maxMessageBytes) : discardItems();
    const delivery = { meta, signal, items };
    let response = read;
    if (read.ok && isEvent)
      response = summaryOf(await this.#backend.publish(route.id, read.value, delivery, true));
    else if (read.ok) response = await this.#backend.dispatch(route.id, read.value, delivery, true);
    if ((signal.aborted || !this.#backend.isOpen) && mayBeInterrupted(response)) return false;
    const isAnswered = await this.#answer(packet, response);
    // The core reports an INTERNAL and a listener's failure. A sender that asked has been told.
    const isTold = read.ok && (isAnswered || isEvent);
    if (!response.ok && response.error.code !== 'INTERNAL' && !isTold) {
      const { code, message } = response.error;
      const kind = read.ok ? (Object.hasOwn(CODES, code) ? code : 'refused') : `unread ${code}`;
      this.#warn(
        `${route.pattern} ${kind}`,
        () =>
          `The message on ${show(packet.topic)} failed with ${code}, and will not be delivered again: ${printable(message)}`,
      );
    }
    return true;
  }

  #read(bytes: Buffer, meta: Meta): MessageResponse | Promise<MessageResponse> {
    const { decode, maxMessageBytes, maxDepth } = this.#settings;
    if (bytes.length > maxMessageBytes) return failure(tooLarge('payload', maxMessageBytes));
    const unreadable = (cause: unknown): MessageResponse => {
      const remedy = decode ? '' : '. Send JSON, or give the worker a decode';
      const message = `The payload could not be read: ${describeCause(cause)}${remedy}`;
      return failure('INVALID_PAYLOAD', message, { issues: [{ path: [], message }] });
    };
    try {
      if (decode) {
        const decoded = decode(bytes, meta);
        return isThenable(decoded)
          ? Promise.resolve(decoded).then(success, unreadable)
          : success(decoded);
      }
      const payload: unknown = bytes.length === 0 ? undefined : JSON.parse(UTF8.decode(bytes));
      return isDeeperThan(payload, maxDepth) ? failure(tooDeep(maxDepth)) : success(payload);
    } catch (cause) {
      return unreadable(cause);
    }
  }

  /** Resolves to whether the sender asked for an answer, and could be given one. */
  async #answer(
    { topic, properties }: IPublishPacket,
    response: MessageResponse,
  ): Promise<boolean> {
    const { responseTopic, correlationData } = properties ?? {};
    if (responseTopic === undefined) return false;
    const unanswered = (why: string): false => {
      this.#warn(
        'unanswered',
        () => `The message on ${show(topic)} gets no answer on ${show(responseTopic)}: ${why}.`,
      );
      return false;
    };
    const objection = this.#topics.objectionTo(String(responseTopic));
    if (objection) return unanswered(objection);
    const send = (json: string): Promise<void> =>
      this.#broker.answer(String(responseTopic), json, correlationData);
    const refusal = (limit: number): string => responseToJson(failure(tooLarge('reply', limit)));
    const { maxMessageBytes } = this.#settings;
    const json = writeOrFail(response, responseToJson, this.#backend.report);
    try {
      await send(isLargerThan(json, maxMessageBytes) ? refusal(maxMessageBytes) : json).catch(
        (cause) => {
          const limit = this.#broker.client.serverProperties?.maximumPacketSize;
          if (limit === undefined) throw cause;
          return send(refusal(limit));
        },
      );
      return true;
    } catch (cause) {
      return unanswered(describeCause(cause));
    }
  }

  #reportStray({ topic }: IPublishPacket): void {
    const cause = 'The broker keeps the subscriptions of an earlier run: take a new clientId.';
    this.#warn(
      'stray',
      () => `The message on ${show(topic)} matches none of the topics, and was dropped. ${cause}`,
    );
  }
}
