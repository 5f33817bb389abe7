import { defineMessage, MessageId, MessageType, type ParsedOf } from 'pigeonhole';
import { z } from 'zod';

const Push = defineMessage('push', {
  input: z.object({ ref: z.string(), commits: z.array(z.object({ message: z.string() })) }),
});

/** Each id is the name of an event, as the sender gives it. */
@MessageType
export class Repository {
  @MessageId('ping')
  ping(): void {}

  @MessageId(Push)
  push({ ref, commits }: ParsedOf<typeof Push>): object {
    return { deploy: ref === 'refs/heads/main', commits: commits.length };
  }
}
