import { defineMessage, type ItemOf, type ResultOf, type Target } from './definition';
import type { DispatchOptions, PayloadArguments } from './dispatcher';
import type { MessageResponse } from './response';

/** @internal A symbol, since it is no option of the user's. */
export const TRACE = Symbol.for('pigeonhole.trace');

export interface CallOptions extends DispatchOptions {
  /** Milliseconds after which the call answers `TIMEOUT`. The default is 30,000. */
  timeout?: number | undefined;
  /** @internal The meta of a trace that began on another machine. */
  [TRACE]?: Readonly<Record<string, string>> | undefined;
}

/** The line to the other end of a socket. */
export interface Connection {
  /** Unique across machines. */
  readonly id: string;
  readonly rooms: ReadonlySet<string>;
  /** Pushes a message. Returns false if the connection cannot take it. */
  notify<T extends Target>(id: T, ...payload: PayloadArguments<T, []>): boolean;
  /** Calls the other end, and resolves to a response whatever happens. */
  dispatch<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: CallOptions]>
  ): Promise<MessageResponse<ResultOf<T>>>;
  /** Reads a stream from the other end. */
  stream<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: DispatchOptions]>
  ): AsyncIterableIterator<MessageResponse<ItemOf<T>>>;
  /** `data` tells the room who this is, through `rooms.presence`. A later `join` may replace it. */
  join(room: string, data?: unknown): void;
  leave(room: string): void;
  /** Sends what is owed, then ends. Our client learns the reason and does not reconnect. */
  close(reason?: string): void;
}

/** Published for each new connection. Its listeners end before the first message starts. */
export const Connected = /* @__PURE__ */ defineMessage<undefined, void>('pigeonhole:connected');

/** Published once when a connection has ended, while its rooms and controllers still stand. */
export const Disconnected = /* @__PURE__ */ defineMessage<{ reason: string }, void>(
  'pigeonhole:disconnected',
);

export function isConnectionEvent(id: unknown): boolean {
  return id === Connected.id || id === Disconnected.id;
}
