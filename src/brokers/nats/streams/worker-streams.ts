import { randomUUID } from 'node:crypto';
import type { Msg } from '@nats-io/transport-node';
import { Cancellation } from '../../../core/cancellation';
import type { Backend } from '../../../core/dispatch/backend';
import { promised } from '../../../core/dispatch/steps/step';
import type { Id } from '../../../core/messages/id';
import { internalError, isMessageError } from '../../../core/messages/message-error';
import { failure, type MessageResponse } from '../../../core/messages/response';
import type { ItemSink } from '../../../core/streams/item-sink';
import { isRecord, toJson, type Outgoing } from '../../../wire/json';
import { tooLarge } from '../../../wire/limits';
import { StreamWriter } from '../../../wire/stream-writer';
import { STREAM_WINDOW } from '../../../wire/streams';
import type { Broker } from '../broker';
import { jsonIn, type StreamRequest } from '../envelope';
import { HEARTBEAT_MILLISECONDS, Pulse } from './pulse';

interface Open {
  writer: StreamWriter<Buffer>;
  signal: Cancellation;
  pulse: Pulse;
  /** Items that have gone out, and how many of those the reader has finished with. */
  sent: number;
  taken: number;
  ended?: Promise<void>;
}

function within(least: number, most: number, asked: unknown, usual = most): number {
  return typeof asked === 'number' ? Math.max(least, Math.min(most, Math.floor(asked))) : usual;
}

/** The streams that a worker writes. */
export class WorkerStreams {
  /** Where this worker's readers send their credit. */
  readonly subject: string;
  /** Those whose handlers have given no iterable yet, and so count as calls. */
  starting = 0;
  /** Those that are open, or whose handlers run on after they were cancelled. */
  count = 0;
  readonly #backend: Backend;
  readonly #broker: Broker;
  readonly #onRoom: () => void;
  /** By the reader's subject. */
  readonly #open = new Map<string, Open>();

  constructor(backend: Backend, broker: Broker, onRoom: () => void) {
    this.#backend = backend;
    this.#broker = broker;
    this.#onRoom = onRoom;
    this.subject = broker.subjects.under('control', 'stream', randomUUID());
    // Items may have been lost with the connection.
    broker.onChange(() => broker.status === 'connected' || this.cancelAll());
  }

  /** `reply` gets the stream's last word. */
  start(
    id: Id,
    { payload, meta }: Outgoing,
    asked: StreamRequest,
    reader: string,
    reply: (last: MessageResponse) => void,
  ): void {
    if (reader === '' || this.#open.has(reader)) return;
    const stream = this.#streamTo(reader, asked);
    const { writer, signal } = stream;
    let isStarting = true;
    const started = (): void => {
      if (!isStarting) return;
      isStarting = false;
      this.starting--;
      this.#onRoom();
    };
    const items: ItemSink = {
      open: () => {
        writer.open();
        started();
      },
      write: (item) => writer.write(item),
    };
    this.starting++;
    this.count++;
    this.#open.set(reader, stream);
    let lingering: Promise<unknown> | undefined;
    const onLingering = (ended: Promise<unknown>): void => void (lingering = ended);
    const delivery = { meta, signal, items, onLingering };
    const outcome = promised(this.#backend.dispatch(id, payload, delivery, true));
    stream.ended = outcome.then((response) => {
      stream.pulse.stop();
      this.#open.delete(reader);
      reply(this.#lastWord(writer, response));
    });
    void stream.ended.then(async () => {
      await lingering;
      this.count--;
      started();
    });
  }

  /** A reader says how many items it has taken in all, so a word that is lost does no harm. */
  credit({ data, reply = '' }: Msg): void {
    const [stream, word] = [this.#open.get(reply), jsonIn(data)];
    if (!stream || !isRecord(word)) return;
    stream.pulse.heard();
    const before = stream.taken;
    stream.taken = within(before, stream.sent, word.taken, before);
    stream.writer.grant(stream.taken - before);
  }

  cancel(reader: string): void {
    this.#open.get(reader)?.signal.abort();
  }

  cancelAll(): void {
    for (const { signal } of this.#open.values()) signal.abort();
  }

  async drain(): Promise<void> {
    await Promise.all([...this.#open.values()].flatMap(({ ended }) => ended ?? []));
  }

  #streamTo(reader: string, asked: StreamRequest): Open {
    const broker = this.#broker;
    const window = {
      items: within(1, STREAM_WINDOW.items, asked.items),
      bytes: within(1, STREAM_WINDOW.bytes, asked.bytes),
    };
    const writer = new StreamWriter(window, {
      encode: (item, index) => {
        const json = toJson(item);
        broker.checkJson(item, json);
        const frame = Buffer.from(`{"index":${index},"item":${json}}`);
        if (frame.length > broker.maxPayload) throw tooLarge('item', broker.maxPayload);
        return frame;
      },
      // The first frame, and each heartbeat, tell the reader where credit goes.
      send: (frame) => broker.tell(reader, frame, stream.sent++ === 0 ? this.subject : undefined),
    });
    const signal = new Cancellation();
    const pulse = new Pulse(
      within(50, 60_000, asked.heartbeat, HEARTBEAT_MILLISECONDS),
      () => broker.tell(reader, `{"sent":${stream.sent}}`, this.subject),
      () => signal.abort(),
    );
    const stream: Open = { writer, signal, pulse, sent: 0, taken: 0 };
    return stream;
  }

  #lastWord(writer: StreamWriter<Buffer>, response: MessageResponse): MessageResponse {
    try {
      return writer.finish(response);
    } catch (error) {
      if (isMessageError(error)) return failure(error);
      this.#backend.report(error);
      return failure(internalError(error));
    }
  }
}
