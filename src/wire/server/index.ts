import type { Protocol as AnyProtocol } from '../protocol';
import type { ConnectionRequest } from './admission/peer';

export { lengthPrefixed, lines, type Framing } from '../framing/framing';
export { envelope } from '../protocols/envelope';
export { jsonRpc } from '../protocols/json-rpc';
export { webhook } from '../protocols/webhook';
export { openRpcDocument } from './openrpc';
export type { ServeOptions } from './options';
export { fetchHandler, requestListener, serve, type Server } from './serve';
export type { ConnectionRequest };

/** A wire format: how frames become messages, and responses become frames. */
export type Protocol<ReplyTo = unknown> = AnyProtocol<ReplyTo, ConnectionRequest>;
