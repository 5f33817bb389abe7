import {
  createDispatcher,
  type Dispatcher,
  type StreamingDispatcher,
} from '../messages/dispatcher';
import { failure, type MessageResponse } from '../messages/response';
import { checkCallOptions } from '../options';
import { warning } from '../report';
import { streamLocally } from '../streams/local-stream';
import type { Delivery } from './invocation/delivery';
import type { Invocation, NestedDelivery } from './invocation/invocation';
import type { Router } from './router';
import { promised } from './steps/step';

/** How many messages may wait for one another through `context.dispatcher`. */
const MOST_NESTED = 10_000;
/** At each so many levels a nested message starts on a fresh stack. */
const LEVELS_A_STACK = 100;

/** `context.dispatcher`. What it sends inherits from the sender, and runs even while a close waits. */
export function nestedDispatcher(
  sender: Invocation,
  router: Pick<Router, 'dispatch' | 'publish'>,
  close: Dispatcher['close'],
): StreamingDispatcher {
  const inherit = (options?: Delivery): NestedDelivery => {
    checkCallOptions('context.dispatcher', options, ['meta', 'signal'], (error) =>
      sender.report(error),
    );
    return {
      session: sender.delivery?.session,
      connection: sender.delivery?.connection,
      meta: { ...sender.context.meta, ...options?.meta },
      signal: options?.signal,
      sender,
      depth: (sender.delivery?.depth ?? 0) + 1,
      isUnderKey: sender.route.info?.keyed !== undefined || sender.delivery?.isUnderKey,
    };
  };
  const dispatch = (
    id: unknown,
    payload: unknown,
    delivery: NestedDelivery,
  ): Promise<MessageResponse> =>
    nest(
      sender,
      delivery,
      () => promised(router.dispatch(id, payload, delivery, true)),
      (only) => only,
    );
  return createDispatcher({
    dispatch: (id, payload, options) => dispatch(id, payload, inherit(options)),
    publish: (id, payload, options) => {
      const delivery = inherit(options);
      return nest(
        sender,
        delivery,
        () => router.publish(id, payload, delivery, true),
        (only) => [only],
      );
    },
    stream: (id, payload, options) =>
      streamLocally(
        (reading) => dispatch(id, payload, { ...inherit(options), ...reading }),
        options?.signal,
      ),
    close,
  });
}

function nest<T>(
  sender: Invocation,
  delivery: NestedDelivery,
  start: () => Promise<T>,
  refuse: (response: MessageResponse) => T,
): Promise<T> {
  if ((delivery.depth as number) % LEVELS_A_STACK !== 0) return start();
  sender.running.hold();
  return Promise.resolve()
    .then(() => {
      if (waitingDepth(delivery) < MOST_NESTED) return start();
      const problem = `Messages are nested ${MOST_NESTED} deep, which is the limit: does a handler dispatch itself without end?`;
      sender.report(warning(problem));
      return refuse(failure('TOO_LARGE', problem, { limit: MOST_NESTED }));
    })
    .finally(() => sender.running.release());
}

/** Counts only the senders that still run, and forgets the rest: such a chain may go on for ever. */
function waitingDepth(delivery: NestedDelivery): number {
  let depth = 0;
  let last: NestedDelivery | undefined = delivery;
  for (; last?.sender?.running.isHeld; last = last.sender.delivery) depth++;
  if (last?.sender) last.sender = undefined;
  return (delivery.depth = depth);
}
