import {
  After,
  Around,
  Before,
  defineMessage,
  defineStream,
  MessageId,
  MessageListener,
  MessageType,
  type Context,
  type MessageContext,
} from 'pigeonhole';
import { same } from './same';

declare module 'pigeonhole' {
  interface MessageContext {
    job?: string;
  }
}

const Greet = defineMessage<{ name: string }, string>('greet');
const Numbers = defineStream<void, number>('numbers');
const Words = defineStream<void, string>('words');

@MessageType
@Around((_: Context, next) => next())
@Before(({ payload }: Context<{ name: string }>) => payload.name)
@After(({ id }: Context) => id)
export class Desk {
  @MessageId(Greet)
  greet(_: { name: string }, context: Context<{ name: string }>): string {
    const older: MessageContext<{ name: string }> = context;
    same<string | undefined>()(context.job);
    return older.payload.name;
  }

  @MessageListener('greeted')
  greeted(_: unknown, { rooms }: Context): void {
    rooms.notify('hall', 'greeted');
  }

  @MessageListener('entered')
  async entered(_: unknown, context: Context): Promise<void> {
    const older: MessageContext = context;
    context.connection?.join('hall', { name: 'ada' });
    context.rooms.notify(['hall', 'lobby'], Greet, { name: 'ada' });
    same<{ id: string; data: number | undefined }[]>()(
      await context.rooms.presence<number>('hall'),
    );
    // @ts-expect-error a list of rooms is checked like one room
    context.rooms.notify(['hall'], Greet, { name: 1 });
    // @ts-expect-error a context that a test writes by hand need not have it
    void older.rooms.presence;
  }

  // @ts-expect-error the payload is no number
  @MessageId(Greet)
  wrong(_: unknown, { payload }: Context<number>): string {
    return payload.toFixed();
  }

  @MessageId(Numbers)
  relay(_: void, { dispatcher }: Context) {
    return dispatcher.stream(Numbers);
  }

  @MessageId(Numbers)
  async *delegate(_: void, { dispatcher }: Context) {
    yield 0;
    yield* dispatcher.stream(Numbers);
  }

  // @ts-expect-error the items differ
  @MessageId(Numbers)
  mismatched(_: void, { dispatcher }: Context) {
    return dispatcher.stream(Words);
  }
}
