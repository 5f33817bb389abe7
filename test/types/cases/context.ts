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
