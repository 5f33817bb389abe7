import type { Connection } from './connection';
import type { Target } from './definition';
import type { PayloadArguments, StreamingDispatcher } from './dispatcher';
import type { Id } from './id';
import type { ContextJobs, JobInfo } from './jobs';
import type { Presence, Rooms } from './rooms';

/** How long a controller lives: the whole run, one message or one connection. */
export type Scope = 'singleton' | 'request' | 'session';

/** A route as plain data. */
export interface RouteInfo {
  readonly id: Id;
  readonly controller: string;
  readonly method: string;
  readonly scope: Scope;
  /** Known when a scan found the controller. */
  readonly file: string | undefined;
  /** Present on a `@MessageListener`. */
  readonly listener?: true;
  /** Present where the handler gives a stream. */
  readonly stream?: true;
  /** Present where no client of a socket can reach it. */
  readonly internal?: true;
  /** The name of a keyed controller's state. Its `scope` is then `'request'`. */
  readonly keyed?: string;
  /** The name that the controller is mounted under, if it is. */
  readonly plugin?: string;
}

/**
 * One connection: the fields that `authenticate` returned, and a way back to the client.
 *
 * @example
 * declare module 'pigeonhole' {
 *   interface Session { user: string }
 * }
 */
export interface Session {
  [field: string]: unknown;
  /** Aborts when the connection ends. */
  readonly signal: AbortSignal;
  /** Pushes a message to the client. Returns false if the connection cannot take it. */
  notify<T extends Target>(id: T, ...payload: PayloadArguments<T, []>): boolean;
}

/** What the hooks and the handler know about one message. A test may write one by hand. */
export interface MessageContext<Payload = unknown> {
  readonly id: Id;
  /** As sent until validation has passed; the parsed value from then on. */
  payload: Payload;
  /** Strings that travel with the message. */
  readonly meta: Record<string, string>;
  /** Shared by the hooks and the handler of this message alone. */
  readonly state: Record<string, unknown>;
  /** Aborts when nobody waits for the answer any longer. */
  readonly signal: AbortSignal;
  /** Sends further messages, with this one's `session`, `connection` and `meta`. */
  readonly dispatcher: StreamingDispatcher;
  /** What is known of the user. */
  readonly session: Session | undefined;
  /** The line to the user. HTTP and brokers have none. */
  readonly connection: Connection | undefined;
  readonly rooms: Rooms;
  /** The route that takes the message; `undefined` for an unknown id. */
  readonly route: RouteInfo | undefined;
  /** 1, or more when a policy tries again or a broker delivers again. */
  readonly attempt: number;
}

/** The members of `Context` that `MessageContext` lacks. Each new one goes here. */
interface Additions {
  readonly jobs: ContextJobs;
  /** Set in a queued message. */
  readonly job: JobInfo | undefined;
  /** In a keyed controller's handler: deletes the state of its key, if the message succeeds. */
  readonly forget: () => void;
}

/**
 * The context as a handler gets it: a `MessageContext`, and whatever has been added since. Only
 * Pigeonhole makes one, and it may grow. A field that you have declared yourself stays yours.
 */
export type Context<Payload = unknown> = MessageContext<Payload> &
  Omit<Additions, keyof MessageContext> & { readonly rooms: Presence };
