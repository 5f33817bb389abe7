import type { Backend } from '../../core/dispatch/backend';
import type { Id } from '../../core/messages/id';
import type { MessageError } from '../../core/messages/message-error';
import type { MessageResponse } from '../../core/messages/response';
import type { Report } from '../../core/report';
import type { Frame } from '../framing/framing';
import type { ConnectionLimits } from '../limits';
import type { OutgoingMessage } from '../protocol';
import type { WireConnection } from './connection';

/** A transport's side of one connection. It moves frames, and knows nothing of what they hold. */
export interface Link {
  /** Begins to tell the connection what arrives. */
  start(connection: WireConnection): void;
  /** Readies a frame for `write`. Throws if the transport cannot carry it. */
  wrap(frame: Frame): Frame;
  /** Links that have the same key wrap alike, so a room's push is wrapped once for them all. */
  readonly wrapping: object;
  /** `message` is there when the frame is one of ours. */
  write(wrapped: Frame, message?: OutgoingMessage): void;
  readonly unsentBytes: number;
  readonly halfReadBytes: number;
  /** Whether the other end has so much to read that it should be given no more. */
  readonly isBackedUp: boolean;
  setReading(isReading: boolean): void;
  /** Closes once what was written has gone. */
  end(reason?: MessageError): void;
  destroy(): void;
  /** Present where each call has an exchange of its own, which carries its reply and nothing else. */
  readonly exchanges?: Exchanges;
}

/** HTTP, at either end. */
export interface Exchanges {
  /** On the server: takes the one reply, or `undefined` where none is due. */
  reply?: Reply;
  /** On the server: whether the request asks for a stream by itself. */
  readonly wantsStream?: boolean;
  /** On the server: items will follow. */
  openStream?(): void;
  /** On the client: resolves once the notifications that are under way have been taken. */
  delivered?(): Promise<unknown>;
  /** On the client: ends an exchange, in place of a cancellation. */
  abort?(callId: number): void;
  /** On the client: the reader has caught up, in place of a credit. */
  proceed?(callId: number): void;
}

export type Reply = (frame: Frame | undefined, response?: MessageResponse) => void;

/** What all the connections of one server share. A client has one of its own. */
export interface Endpoint {
  /** Missing on a client that has no controllers. */
  readonly backend: Backend | undefined;
  readonly limits: ConnectionLimits;
  readonly isOrdered: boolean;
  /** The default deadline of a call to the other end. */
  readonly timeout: number;
  readonly report: Report;
  /** Reports what a peer can cause at will, without flooding the log. */
  readonly warn: (kind: string, describe: () => string | Error) => void;
  /** Asked for the meta of each message that is sent. */
  readonly meta?: (() => Readonly<Record<string, string>>) | undefined;
  readonly describe?: (() => unknown) | undefined;
  readonly publishable?: readonly string[] | undefined;
  /** Sees each message as it arrives. */
  readonly onMessage?: (id: Id, payload: unknown) => void;
}

/** Whoever made a connection. */
export interface Owner {
  /** Its `heldBytes` may have grown. */
  weigh(): void;
  /** The connection is gone. Returns what the calls that were cut short get. */
  onDropped?(reason: MessageError): MessageError;
  /** The listeners of `Disconnected` have ended. */
  onAnnounced?(): void;
}
