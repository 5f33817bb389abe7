import type { Msg } from '@nats-io/transport-node';
import { Cancellation } from '../../core/cancellation';
import type { Backend } from '../../core/dispatch/backend';
import type { Delivery } from '../../core/dispatch/invocation/delivery';
import { isPending } from '../../core/dispatch/steps/step';
import type { Id } from '../../core/messages/id';
import { failure, type MessageResponse } from '../../core/messages/response';
import { discardItems, type ItemSink } from '../../core/streams/item-sink';
import type { Outgoing } from '../../wire/json';
import { tooLarge } from '../../wire/limits';
import { responseToJson, writeOrFail } from '../../wire/plain-response';
import { collectItems } from '../../wire/stream-writer';
import type { Broker } from './broker';
import { openEnvelope, type StreamRequest } from './envelope';
import { WorkerStreams } from './streams/worker-streams';

export interface ResponderLimits {
  /** Calls and events that this worker runs at once. Default: 1,024. */
  maxInFlight: number;
  /** Streams that this worker has open at once. Default: 1,024. */
  maxStreams: number;
  /** Levels of nesting in a payload. Default: 64. */
  maxDepth: number;
}

const MOST_BACKLOG_BYTES = 16 * 1024 * 1024;

class TakenMessage implements Delivery {
  readonly meta: Delivery['meta'];
  readonly items: ItemSink;
  readonly signal = new Cancellation();
  /** Set at a cancellation. It resolves when the handler has ended. */
  lingering: Promise<unknown> | undefined = undefined;

  constructor(meta: Delivery['meta'], items: ItemSink) {
    this.meta = meta;
    this.items = items;
  }

  onLingering(ended: Promise<unknown>): void {
    this.lingering = ended;
  }
}

/** Runs the calls and events that reach a worker. The subject names the id; the body cannot. */
export class Responder {
  readonly streams: WorkerStreams;
  readonly #backend: Backend;
  readonly #broker: Broker;
  readonly #limits: ResponderLimits;
  readonly #running = new Map<Promise<unknown>, Cancellation>();
  readonly #byReplySubject = new Map<string, Cancellation>();
  readonly #backlog = new Set<{ id: Id; event: Msg }>();
  #backlogBytes = 0;
  /** Handlers that were cancelled and run on. They take room, but nobody waits for them. */
  #lingering = 0;

  constructor(backend: Backend, broker: Broker, limits: ResponderLimits) {
    this.#backend = backend;
    this.#broker = broker;
    this.#limits = limits;
    // Later, because a stream may open in the middle of starting a message.
    this.streams = new WorkerStreams(backend, broker, () =>
      queueMicrotask(() => this.#startEvents()),
    );
  }

  call(id: Id, request: Msg): void {
    const { maxInFlight: limit, maxDepth } = this.#limits;
    if (!this.#hasRoom()) {
      const problem = `The worker has its limit of ${limit} messages in flight`;
      return this.#reply(request, failure('OVERLOADED', problem, { limit }));
    }
    const opened = openEnvelope(request.data, maxDepth);
    if (opened.error) return this.#reply(request, failure(opened.error));
    if (opened.stream) return this.#stream(id, opened.message, opened.stream, request);
    const { payload, meta } = opened.message;
    const delivery = new TakenMessage(meta, collectItems(this.#broker.maxPayload));
    const outcome = this.#backend.dispatch(id, payload, delivery, true);
    if (!isPending(outcome)) return this.#reply(request, outcome);
    const subject = request.reply ?? '';
    this.#byReplySubject.set(subject, delivery.signal);
    const answered = outcome.then((response) => {
      this.#byReplySubject.delete(subject);
      this.#reply(request, response);
    });
    this.#track(answered, delivery);
  }

  /** A publisher cannot be told to wait, so a burst of events does its waiting here. */
  event(id: Id, event: Msg): void {
    if (this.#backlogBytes + sizeOf(event) > MOST_BACKLOG_BYTES && !this.#hasRoom()) {
      return this.#drop(event, `${MOST_BACKLOG_BYTES} bytes of events are already waiting`);
    }
    this.#backlog.add({ id, event });
    this.#backlogBytes += sizeOf(event);
    this.#startEvents();
  }

  get isBusy(): boolean {
    return this.#byReplySubject.size + this.streams.count > 0;
  }

  cancel(replySubject: string): void {
    this.#byReplySubject.get(replySubject)?.abort();
    this.streams.cancel(replySubject);
  }

  cancelAll(): void {
    for (const { event } of this.#backlog) this.#drop(event, 'The worker closed');
    this.#backlog.clear();
    for (const signal of this.#running.values()) signal.abort();
    this.streams.cancelAll();
  }

  async drain(): Promise<void> {
    await this.streams.drain();
    while (this.#running.size > 0) await Promise.all(this.#running.keys());
  }

  #stream(id: Id, message: Outgoing, asked: StreamRequest, request: Msg): void {
    const { maxStreams: limit } = this.#limits;
    const reply = (response: MessageResponse): void => this.#reply(request, response);
    if (this.streams.count < limit)
      this.streams.start(id, message, asked, request.reply ?? '', reply);
    else
      reply(failure('OVERLOADED', `The worker has its limit of ${limit} open streams`, { limit }));
  }

  #hasRoom(): boolean {
    return this.#running.size + this.#lingering + this.streams.starting < this.#limits.maxInFlight;
  }

  #startEvents(): void {
    for (const waiting of this.#backlog) {
      if (!this.#hasRoom()) return;
      const { id, event } = waiting;
      this.#backlog.delete(waiting);
      this.#backlogBytes -= sizeOf(event);
      const opened = openEnvelope(event.data, this.#limits.maxDepth);
      if (opened.error) {
        this.#drop(event, opened.error.message);
        continue;
      }
      const { payload, meta } = opened.message;
      const delivery = new TakenMessage(meta, discardItems());
      this.#track(this.#backend.publish(id, payload, delivery, true), delivery);
    }
  }

  #drop({ subject }: Msg, reason: string): void {
    this.#backend.report(new Error(`An event on ${subject} was dropped: ${reason}`));
  }

  #track(work: Promise<unknown>, message: TakenMessage): void {
    this.#running.set(work, message.signal);
    void work.then(async () => {
      this.#running.delete(work);
      if (message.lingering) {
        this.#lingering++;
        await message.lingering;
        this.#lingering--;
      }
      this.#startEvents();
    });
  }

  #reply(request: Msg, response: MessageResponse): void {
    const { maxPayload, connection } = this.#broker;
    const json = writeOrFail(response, responseToJson, this.#backend.report);
    if (response.ok) this.#broker.checkJson(response.value, json);
    const bytes = Buffer.from(json);
    if (connection.isClosed()) return;
    try {
      request.respond(
        bytes.length <= maxPayload ? bytes : responseToJson(failure(tooLarge('reply', maxPayload))),
      );
    } catch (error) {
      this.#backend.report(error);
    }
  }
}

/** With an allowance for the objects that hold it. */
function sizeOf(event: Msg): number {
  return event.data.length + 256;
}
