import type { Id } from '../core/messages/id';
import type { MessageError } from '../core/messages/message-error';
import type { MessageResponse } from '../core/messages/response';
import type { Bytes, Frame, Framing } from './framing/framing';
import type { ResumeWords } from './resume-words';
import type { StreamWindow } from './streams';

/** What is known of the other end before its first message. */
export interface Peer {
  /** TLS and Unix sockets are `tcp` too. */
  transport: 'ws' | 'tcp' | 'http' | 'stdio';
  remoteAddress: string | undefined;
  /** Empty on TCP and stdio. */
  headers: Record<string, string | string[] | undefined>;
  /** The path and query, on WebSocket and HTTP. */
  url: string | undefined;
  /** The WebSocket subprotocol that was agreed on. */
  subprotocol?: string;
  /** Set on a client, whose other end is the server. */
  isServer?: true;
}

type Meta = Readonly<Record<string, string>>;

export interface IncomingMessage<ReplyTo = unknown> {
  id: Id | undefined;
  payload?: unknown;
  meta?: Meta | undefined;
  /** Whatever `reply` needs. Without it the message gets no answer. */
  replyTo?: ReplyTo | undefined;
  /** What to do in place of a dispatch. */
  verb?: 'publish' | 'stream' | 'discover' | undefined;
  /** How far a stream may run ahead of its credits. Without it, as far as the socket takes. */
  window?: Partial<StreamWindow> | undefined;
  /** Whether a lone value could only be sent as a list of one. */
  isPositional?: boolean | undefined;
  /** @internal Whether its sender moves to a new connection when it is told to. */
  canMove?: boolean | undefined;
  /** @internal Whether reading its frame has rounded some integer. */
  isRounded?: boolean | undefined;
}

/** @internal A symbol, so that a protocol which writes all of a message does not write this. */
export const CAN_MOVE = Symbol('can move');

/** What a client says of itself with each message. One that resumes moves too. */
export type Mark = 'moves' | 'resumes';

/** @internal A word that says that its sender can move, before any message has. */
export function marked<Word extends object>(word: Word, mark: Mark = 'moves'): Word {
  return { ...word, [CAN_MOVE]: mark };
}

export interface OutgoingMessage {
  id: Id;
  payload: unknown;
  meta?: Meta | undefined;
  /** Present on a call. Its answer must be decoded with the same number. */
  callId?: number | undefined;
  verb?: 'publish' | 'stream' | undefined;
  window?: StreamWindow | undefined;
  /** @internal Asks the protocol to mark it as from a client that moves when it is told to. */
  [CAN_MOVE]?: Mark;
}

/** A word about a call, or about the connection. `call` is the caller's name for the call. */
export type Control<ReplyTo = unknown> =
  | { type: 'cancel'; call: ReplyTo | number; isSilent?: boolean }
  | { type: 'credit'; call: ReplyTo | number; items: number }
  | { type: 'item'; call: ReplyTo | number; item: unknown }
  | { type: 'ping' | 'pong' };

/** What one frame holds. */
export type Decoded<ReplyTo = unknown> =
  | IncomingMessage<ReplyTo>
  /** The answer to a call of ours. */
  | { callId: number | string; response: MessageResponse }
  /** A frame that is refused, while the connection goes on. */
  | { error: MessageError; replyTo?: ReplyTo | undefined }
  | { control: Control<ReplyTo>; replyTo?: ReplyTo | undefined }
  /** Why the other end is about to hang up. */
  | { goodbye: MessageError };

/** The limits that a decoder may want to hold a frame to before it does any work. */
export interface DecodeLimits {
  readonly maxDepth: number;
  readonly maxBatch: number;
}

/** A wire format: how frames become messages, and responses become frames. */
export interface Protocol<ReplyTo = unknown, Other extends Peer = Peer> {
  /** How TCP and stdio are cut. The default is `lines()`. */
  framing?: Framing | undefined;
  /** `undefined` passes the frame over, and a list is a batch. A throw ends the connection. */
  decode(
    frame: Bytes,
    peer: Other,
    limits: DecodeLimits,
  ): Decoded<ReplyTo> | Decoded<ReplyTo>[] | undefined;
  reply(response: MessageResponse, replyTo: ReplyTo): Frame | undefined;
  /** Writes a push or, with a `callId`, a call. */
  send?(message: OutgoingMessage): Frame;
  /** The verbs that `send` can write besides a dispatch. `stream` needs `control` too. */
  verbs?: readonly ('publish' | 'stream')[];
  /** `undefined` where the format has no such word. */
  control?(control: Control<ReplyTo>): Frame | undefined;
  /** Says why a connection is refused or ended. */
  goodbye?(error: MessageError): Frame | undefined;
  /** Joins the replies to a batch. Without it, each goes in a frame of its own. */
  batch?(replies: Frame[]): Frame;
  /** On HTTP: the type of a reply. */
  contentType?: string;
  /** On HTTP: the status of a reply. The default is 200, or 204 where there is no frame. */
  status?(response: MessageResponse): number;
  /** @internal On HTTP: whether the body, as it was sent, may be decoded. */
  verify?(frame: Bytes, peer: Other): unknown;
  /** @internal On HTTP: a message runs to its end, even if its sender stops waiting. */
  outlastsSender?: boolean;
  /** @internal On HTTP: a body that a parser has read and that is written again will not do. */
  needsRawBody?: boolean | undefined;
  /** @internal Whether a peer that has sent nothing may be told that the server is going away. */
  warnsSilentPeers?: boolean;
  /** @internal It works on this transport alone. */
  transport?: Peer['transport'];
  /** @internal Takes the place of `framing`, where that depends on the connection. */
  framingFor?(peer: Other): Framing;
  /** @internal Makes sense of the start of a frame that is too large, which is then skipped. */
  oversized?(head: Bytes, peer: Other, limit: number): Decoded<ReplyTo> | undefined;
  /** @internal Bytes that mean nothing between frames on TCP, to learn if the peer is still there. */
  filler?: Frame;
  /** @internal The kind of a value that writing this frame has mangled. */
  mangled?(value: unknown, frame: Frame): string | undefined;
  /** @internal How it speaks of a connection that outlasts its socket, if it can. */
  resumeWords?: ResumeWords;
  /** @internal Whether a trace may be added to a call unasked. */
  takesTrace?(isPigeonhole: boolean): boolean;
}

/** A protocol, or a function that makes one for each connection. */
export type ProtocolOption<Other extends Peer = Peer> =
  | Protocol<unknown, Other>
  // As a method, so that a function written for a server's peers fits a client too.
  | { make(peer: Other): Protocol<unknown, Other> }['make'];
