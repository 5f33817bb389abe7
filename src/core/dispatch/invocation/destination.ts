import type { MessageContext, RouteInfo } from '../../messages/context';
import type { Id } from '../../messages/id';
import type { Schema } from '../../messages/schema';
import type { Class } from '../../registry/hooks';

export type Method = (payload: unknown, context: MessageContext) => unknown;

/** Where a route ends. It is data, so that routes with the same steps can share one function. */
export interface Destination {
  /** As declared, whichever way a message spells it. */
  readonly id: Id | undefined;
  readonly info: RouteInfo | undefined;
  readonly type: Class;
  readonly member: string | symbol;
  /** Both are known ahead for a singleton alone. */
  readonly instance: object | undefined;
  readonly method: Method | undefined;
  readonly output: Schema | undefined;
  readonly item: Schema | undefined;
  /** The plugins whose instances a message on this route may use. */
  readonly owners: readonly object[];
  readonly observers: readonly { onItem?(context: MessageContext, item: unknown): void }[];
}
