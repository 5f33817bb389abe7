import type { MessageContext } from '../messages/context';
import type { MessageResponse } from '../messages/response';
import type { Awaitable } from '../messages/thenable';

/**
 * Code that runs with a message: globally, on a class or on a method.
 *
 * @example
 * const requireToken: Hooks = {
 *   around: (context, next) => (context.meta.token ? next() : failure('NO_TOKEN', 'Sign in first')),
 * };
 */
export interface Hooks<Payload = unknown> {
  /** Wraps all the rest, validation too. Stops the message by not calling `next`. */
  around?(
    context: MessageContext,
    next: () => Promise<MessageResponse>,
  ): Awaitable<MessageResponse>;
  /** Runs after validation. Stops the message by throwing or by returning a response. */
  before?(context: MessageContext<Payload>): unknown;
  /** Sees the outcome. Replaces it by throwing or by returning a response. */
  after?(context: MessageContext, response: MessageResponse): unknown;
  /** Within one level, a lower order goes first. The default is 0. */
  readonly order?: number;
}

export type Class<T = object> = new (...parameters: never[]) => T;

/** Hooks, or a class of that shape, which is made through `resolve`. */
export type HooksSource = Hooks | Class<Hooks>;
