// A program of commit 701e1f8. It writes by hand each type that a test may, and lists every scope.
import {
  After,
  Around,
  Before,
  defineMessage,
  FrontController,
  MessageId,
  MessageListener,
  MessageType,
  RateLimit,
  Serial,
  type Connection,
  type Dispatcher,
  type FrontControllerOptions,
  type Hooks,
  type MessageContext,
  type Rooms,
  type RouteInfo,
  type Scope,
  type Session,
  type StreamingDispatcher,
} from 'pigeonhole';
import type { Client } from 'pigeonhole/client';
import type { Protocol } from 'pigeonhole/server';

declare function unused(): never;
const { signal } = new AbortController();

export const lifetimes: Record<Scope, string> = { singleton: '', request: '', session: '' };

export const session: Session = { signal, notify: () => true };

export const connection: Connection = {
  id: 'one',
  rooms: new Set(),
  notify: () => true,
  dispatch: unused,
  stream: unused,
  join() {},
  leave() {},
  close() {},
};

export const rooms: Rooms = {
  notify() {},
  dispatch: async () => [],
  members: async () => [],
  close: async () => {},
};

export const plain: Dispatcher = {
  dispatch: unused,
  dispatchAll: unused,
  publish: async () => [],
  close: async () => {},
};

export const dispatcher: StreamingDispatcher = { ...plain, stream: unused };

export const client: Client = {
  ...dispatcher,
  status: 'connected',
  on: () => () => {},
  notify: () => true,
};

export const protocol: Protocol = { decode: () => undefined, reply: () => undefined };

export const route: RouteInfo = {
  id: 1,
  controller: 'Tables',
  method: 'move',
  scope: 'request',
  file: undefined,
};

interface Move {
  table: string;
  seats?: string | string[];
}

export const context: MessageContext<Move> = {
  id: 1,
  payload: { table: 'one' },
  meta: {},
  state: {},
  signal,
  dispatcher,
  session,
  connection,
  rooms,
  route,
  attempt: 1,
};

export const hooks: Required<Hooks> = {
  around: (_, next) => next(),
  before: ({ id }) => id,
  after: ({ id }) => id,
  order: 0,
};

const Play = defineMessage<Move, string>('play');

export const by = <Payload>(field: keyof Payload) => Serial((payload: Payload) => payload[field]);

export function limitedBy<Payload, Key>(key: (payload: Payload) => Key) {
  return RateLimit({ limit: 1, per: 1, key });
}

@MessageType
@by<Move>('table')
@limitedBy(({ table }: Move) => table)
@Around((_: MessageContext<Move>, next) => next())
@Before(({ payload }: MessageContext<Move>) => payload.table)
@After(({ id }: MessageContext) => id)
export class Tables {
  @MessageId(Play)
  @Serial<Move>(({ table }) => table)
  @Serial((_, { session }) => session?.user)
  @Serial((_: Move, { connection }: MessageContext<Move>) => connection)
  @Serial(({ seats }: Move) => seats)
  @RateLimit<Move>({ limit: 1, per: 1, key: ({ table }) => table })
  @RateLimit({ limit: 1, per: 1, key: (payload: any) => payload.user })
  @RateLimit({ limit: 1, per: 1, key: () => undefined })
  move({ table }: Move, { attempt }: MessageContext<Move>): string {
    return `${table} ${attempt}`;
  }

  @MessageListener('moved')
  moved(_: unknown, { rooms }: MessageContext): void {
    rooms.notify('hall', 'moved');
  }
}

export const options: FrontControllerOptions = {
  controllers: [Tables],
  fallback: (_, { id }: MessageContext) => id,
  resolve: (type, message?: MessageContext) => new type(message),
  onError: (_, message?: MessageContext) => message,
};

// A test calls these itself.
new Tables().move(context.payload, context);
hooks.before(context);
hooks.around(context, unused);
options.fallback?.(undefined, context);
options.onError?.(undefined, context);
FrontController.create(options).then((front) => front.dispatch(1, 1, { session, connection }));

interface Extended extends MessageContext {
  shift: string;
}

export const casts = [
  Around((context, next) => (((context as Extended).shift = 'day'), next())),
  Before((context) => (context as Extended).shift),
  After((context) => (context as Extended).shift),
  Serial((_, context) => (context as Extended).shift),
];
