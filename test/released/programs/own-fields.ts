// A program of both releases. Its hook puts fields on the context, under names that we may want.
import { defineMessage, MessageId, MessageType, Use } from 'pigeonhole';
import type { Hooks, MessageContext } from 'pigeonhole';

declare module 'pigeonhole' {
  interface MessageContext {
    job: string;
    jobs?: number[];
  }
}

const hire: Hooks = {
  before(context) {
    context.job = 'baker';
    context.jobs = [1, 2];
  },
};

const Ask = defineMessage<void, string>('ask');

@MessageType
@Use(hire)
export class Staff {
  @MessageId(Ask)
  ask(_: void, { job, jobs }: MessageContext): string {
    return job.toUpperCase() + jobs?.join();
  }

  @MessageId('part')
  part(_: unknown, context: { job: string }): string {
    return context.job;
  }
}
