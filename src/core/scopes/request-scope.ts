import type { MessageContext } from '../messages/context';
import { isThenable } from '../messages/thenable';
import type { Instance, Lifecycle } from './lifecycle';
import { workLate, type ScopedMessage, type Work } from './scope';

/** Runs `work` for each message on an instance of its own, which is disposed before the answer. */
export function requestScope<Message extends ScopedMessage>(
  lifecycle: Lifecycle,
  work: Work<Message>,
): (message: Message) => unknown {
  const disposeAfter = async (
    result: PromiseLike<unknown>,
    instance: Instance,
    context: MessageContext,
  ): Promise<unknown> => {
    try {
      return await result;
    } finally {
      const disposing = lifecycle.dispose(instance, context);
      if (disposing) await disposing;
    }
  };

  const workOnceMade = async (made: Promise<Instance>, message: Message): Promise<unknown> => {
    const instance = await made;
    const result = new Promise((resolve) => resolve(workLate(work, instance, message)));
    return disposeAfter(result, instance, message.context);
  };

  return (message) => {
    const { context, route } = message;
    const instance = lifecycle.make(route.type, context);
    if (instance instanceof Promise) return workOnceMade(instance, message);
    let result: unknown;
    try {
      result = work(instance, message);
      if (isThenable(result)) return disposeAfter(result, instance, context);
    } catch (error) {
      return lifecycle.abandon(instance, error, context);
    }
    const disposing = lifecycle.dispose(instance, context);
    return disposing ? thenGive(disposing, result) : result;
  };
}

/** Apart from its caller, which would otherwise make a closure's scope for every message. */
function thenGive(promise: Promise<unknown>, result: unknown): Promise<unknown> {
  return promise.then(() => result);
}
