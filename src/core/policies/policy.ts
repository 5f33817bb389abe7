import type { Cancellation } from '../cancellation';
import type { Connection } from '../messages/connection';
import type { MessageContext } from '../messages/context';
import type { MessageError } from '../messages/message-error';
import type { MessageResponse } from '../messages/response';
import { decorator, readArguments, type ClassOrMethodDecorator } from '../registry/both-modes';
import type { PolicyRecord } from '../registry/declaration';
import type { PauseWatcher } from '../streams/pump';

/** All that a policy may know of a message, and do with it. */
export interface Attempt {
  /** For users' functions. */
  readonly context: MessageContext;
  readonly delivery: Arrival | undefined;
  /** What this was forked from, or else the message that sent this one. */
  readonly parent: Attempt | undefined;
  /** Why nobody waits for this attempt any longer, if so. */
  readonly stopped: MessageError | undefined;
  /** Aborts with `stopped` as its reason. */
  readonly stopping: Cancellation;
  /** Items that have been sent cannot be taken back, so their stream gets no second try. */
  readonly hasSentItems: boolean;
  stop(error: MessageError): void;
  /** One more try of the handler. It stops apart, so that a timeout does not spoil the next. */
  fork(isRetry: boolean): Attempt;
  /** Keeps the controllers alive for a handler that the policy no longer waits for. */
  outlast(handler: PromiseLike<unknown>): void;
  /** Notes that it waits for other messages to end, until the function that this returns is called. */
  enterLine(): () => void;
  /** Lets go of a result that came too late to be the answer, and closes it if it is a stream. */
  drop(result: unknown): void;
  /** Follows the items, should the handler give a stream. Forks inherit the watcher. */
  watchPauses(watcher: PauseWatcher): void;
  /** The response to a message that a limit keeps from its handler. That costs a job no attempt. */
  turnAway(
    error: MessageError,
    until?: { retryAfter: number; isForAll: boolean },
  ): MessageResponse<never>;
  /** Tells `onError`. */
  report(error: unknown): void;
  /** Turns whatever was thrown into a response, and reports what was not expected. */
  fail(thrown: unknown): MessageResponse<never>;
}

/** How the message came. */
interface Arrival {
  readonly sender?: Attempt | undefined;
  readonly isRemote?: boolean;
  readonly connection?: Connection | undefined;
  onOwnWork?(): void;
  readonly client?: { readonly remoteAddress: string | undefined };
}

/** The policies further in, and then the handler. It returns, throws or rejects as they do. */
export type Call = (attempt: Attempt) => unknown;

/** `make` throws at a bad argument, which becomes one of start-up's problems. */
export function policyDecorator<Made extends PolicyRecord>(
  name: string,
  make: (warn: (warning: unknown) => void) => Made,
): ClassOrMethodDecorator {
  return decorator(name, (annotations) => {
    readArguments(name, annotations, (warn) => annotations.policies.unshift(make(warn)));
  });
}
