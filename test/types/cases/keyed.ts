import {
  MessageId,
  MessageType,
  Stored,
  type Context,
  type RouteInfo,
  type Scope,
} from 'pigeonhole';
import { same } from './same';

@MessageType({ scope: 'keyed', name: 'table', key: ({ table }: { table: string }) => table })
export class Table {
  @Stored players: string[] = [];
  @Stored() private matches = 21;
  @Stored winner?: string;
  // @ts-expect-error it is no field of an instance
  @Stored #hidden = 0;

  @MessageId('leave')
  leave(_: unknown, { forget }: Context): number {
    forget();
    return this.matches + this.#hidden;
  }
}

@MessageType({
  scope: 'keyed',
  name: 'cart',
  key: (_, { meta, connection }) => meta.user ?? connection?.id,
})
export class Cart {}

// @ts-expect-error it has no name
@MessageType({ scope: 'keyed', key: () => 1 })
export class Nameless {}

// @ts-expect-error a key is text or a number
@MessageType({ scope: 'keyed', name: 'late', key: () => Promise.resolve('a') })
export class Late {}

declare const [scope, route]: [Scope, RouteInfo];
same<'singleton' | 'request' | 'session'>()(scope);
same<string | undefined>()(route.keyed);
