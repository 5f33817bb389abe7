import { setTimeout as sleep } from 'node:timers/promises';
import { defineMessage, defineStream, Internal, MessageId, MessageType } from 'pigeonhole';
import type { Context } from 'pigeonhole';
import { z } from 'zod';

const text = z.object({ text: z.string() }).describe('Counts the words in a text');
const wait = z.object({ seconds: z.int().min(1).max(3600) }).describe('Waits for some seconds');

const CountWords = defineMessage('count_words', { input: text });
const Countdown = defineStream('countdown', { input: wait, item: z.string() });

export const TOOLS = [CountWords, Countdown];

/** Ordinary handlers, which know nothing of MCP. A client reaches them through `tools/call` alone. */
@MessageType
@Internal
export class Tools {
  @MessageId(CountWords)
  countWords({ text }: { text: string }): number {
    return text.match(/\S+/g)?.length ?? 0;
  }

  @MessageId(Countdown)
  async *countdown({ seconds }: { seconds: number }, { signal }: Context): AsyncGenerator<string> {
    try {
      for (; seconds > 0; seconds--) {
        yield `${seconds} to go`;
        await sleep(1000, undefined, { signal });
      }
      yield 'Time is up';
    } finally {
      if (seconds > 0) console.error('The countdown was cancelled.');
    }
  }
}
