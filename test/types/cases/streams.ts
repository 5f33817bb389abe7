import { Readable } from 'node:stream';
import {
  Connected,
  defineMessage,
  defineStream,
  Disconnected,
  failure,
  MessageId,
  MessageListener,
  MessageType,
  type Connection,
  type Dispatcher,
  type FrontController,
  type MessageContext,
  type MessageResponse,
} from 'pigeonhole';
import { connect, type Client } from 'pigeonhole/client';
import type { NatsClient } from 'pigeonhole/nats';
import { z } from 'zod';
import { same } from './same';

type Step = { kind: 'progress'; percent: number } | { kind: 'done'; url: string };
const Export = defineStream<{ table: string }, Step>('export');
const Lengths = defineStream('lengths', {
  input: z.string(),
  item: z.string().transform((text) => text.length),
});
const Confirm = defineMessage<string, boolean>('confirm');

// @ts-expect-error A stream has an item, not an output.
defineStream('wrong', { output: z.string() });

@MessageType
export class Handlers {
  @MessageId(Export)
  async *right({ table }: { table: string }) {
    yield { kind: 'progress' as const, percent: 50 };
    yield table ? { kind: 'done' as const, url: table } : failure('NO_TABLE');
  }

  @MessageId(Lengths)
  async node(text: string) {
    return Readable.from([text]);
  }

  @MessageId(Lengths)
  web(): ReadableStream<string> {
    return new ReadableStream();
  }

  @MessageId(Lengths)
  refusing() {
    return failure('NO');
  }

  // @ts-expect-error The handler yields what the schema takes, not what it gives.
  @MessageId(Lengths)
  async *wrongItem() {
    yield 7;
  }

  // @ts-expect-error One value is no stream.
  @MessageId(Lengths)
  notAStream() {
    return 'text';
  }

  // @ts-expect-error A plain message has one result.
  @MessageId(Confirm)
  async *notAMessage() {
    yield true;
  }

  @MessageListener(Connected)
  enter(_: unknown, { connection }: MessageContext) {
    // @ts-expect-error HTTP and brokers have no connection.
    connection.join('hall');
  }

  @MessageListener(Disconnected)
  leave({ reason }: { reason: string }) {
    return void reason;
  }

  // @ts-expect-error The reason is text.
  @MessageListener(Disconnected)
  wrongReason({ reason }: { reason: number }) {
    return void reason;
  }
}

declare const front: FrontController;
declare const client: Client;
declare const nats: NatsClient;
declare const context: MessageContext;
declare const connection: Connection;

export async function read() {
  type Items<T> = AsyncIterableIterator<MessageResponse<T>>;
  same<Items<number>>()(front.stream(Lengths, 'a'));
  same<Items<number>>()(client.stream(Lengths, 'a'));
  same<Items<number>>()(nats.stream(Lengths, 'a'));
  same<Items<number>>()(context.dispatcher.stream(Lengths, 'a'));
  same<Items<number>>()(connection.stream(Lengths, 'a'));
  same<Items<boolean>>()(client.stream(Confirm, 'Sure?'));
  same<Items<unknown>>()(client.stream('untyped'));
  // @ts-expect-error The payload is checked.
  client.stream(Export, { table: 1 });
  // @ts-expect-error A stream has no deadline.
  client.stream(Lengths, 'a', { timeout: 1 });

  for await (const response of client.stream(Export, { table: 'posts' })) {
    response.accept({ progress: ({ percent }) => percent, done: () => 100, failure: () => 0 });
    // @ts-expect-error A kind is missing.
    response.accept({ progress: () => 1, failure: () => 0 });
  }
}

export async function call() {
  same<MessageResponse<boolean>>()(await connection.dispatch(Confirm, 'Sure?', { timeout: 1 }));
  same<MessageResponse<boolean>[]>()(await front.rooms.dispatch('hall', Confirm, 'Sure?'));
  context.rooms.notify('hall', Confirm, 'Sure?', { except: context.connection });
  // @ts-expect-error The payload is checked.
  connection.notify(Confirm, 1);
  // @ts-expect-error And for a room.
  context.rooms.notify('hall', Confirm, 1);
  // @ts-expect-error A room is text.
  connection.join(7);
  await connect(async () => 'ws://:1', { front, headers: async () => ({ token: 'a' }) });
}

/** A dispatcher written by hand needs no `stream`. */
export const byHand = (
  verbs: Pick<Client, 'dispatch' | 'dispatchAll' | 'publish' | 'close'>,
): Dispatcher => verbs;
