import { setTimeout as sleep } from 'node:timers/promises';
import {
  defineMessage,
  Job,
  MessageId,
  MessageType,
  type Context,
  type ParsedOf,
} from 'pigeonhole';
import { z } from 'zod';

const Push = defineMessage('push', {
  input: z.object({ ref: z.string(), commits: z.array(z.object({ message: z.string() })) }),
});

const Deploy = defineMessage<{ commits: number }, void>('deploy');

/** Each id but the job's is the name of an event, as the sender gives it. */
@MessageType
export class Repository {
  @MessageId('ping')
  ping(): void {}

  /** The sender waits only a few seconds, so this answers as soon as the work is stored. */
  @MessageId(Push)
  async push({ ref, commits }: ParsedOf<typeof Push>, { jobs }: Context): Promise<object> {
    const deploy = ref === 'refs/heads/main';
    if (deploy) await jobs.enqueue(Deploy, { commits: commits.length }, { group: ref });
    return { deploy, commits: commits.length };
  }

  @MessageId(Deploy)
  @Job({ maxAttempts: 3 })
  async deploy({ commits }: ParsedOf<typeof Deploy>): Promise<void> {
    await sleep(500); // Stands for a slow build.
    console.log(`Deployed new commits: ${commits}`);
  }
}
