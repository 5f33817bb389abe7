import type { MessageContext } from '../messages/context';
import type { MessageError } from '../messages/message-error';
import type { Class } from '../registry/hooks';
import type { Instance } from './lifecycle';

/** What a scope knows of the message that needs an instance. */
export interface ScopedMessage {
  readonly context: MessageContext;
  readonly route: { readonly type: Class };
  readonly stopped: MessageError | undefined;
}

/** What a message does with its instance. The instance lives until that has settled. */
export type Work<Message> = (instance: Instance, message: Message) => unknown;

/** The message may have been cancelled, or run out of time, while its instance was being made. */
export function workLate<Message extends ScopedMessage>(
  work: Work<Message>,
  instance: Instance,
  message: Message,
): unknown {
  const { stopped } = message;
  if (stopped) throw stopped;
  return work(instance, message);
}
