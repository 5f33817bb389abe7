import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { PeerCertificate, TLSSocket } from 'node:tls';
import type { Peer } from '../../protocol';

/** What is known of a client before its first message. */
export interface ConnectionRequest extends Peer {
  /** Empty on TCP and stdio. */
  headers: IncomingHttpHeaders;
  /** The client's TLS certificate, if it showed one that the server's `ca` vouches for. */
  certificate?: PeerCertificate;
  /** Under `requestListener` and `fetchHandler`: the request, as the app's middleware left it. */
  request?: IncomingMessage | Request;
}

export function peerOf(
  transport: Peer['transport'],
  socket: Socket | TLSSocket,
  headers: IncomingHttpHeaders,
  url: string | undefined,
): ConnectionRequest {
  const peer: ConnectionRequest = { transport, remoteAddress: socket.remoteAddress, headers, url };
  // Anyone can sign a certificate of their own, so one that was not verified is not shown.
  const certificate =
    (socket as TLSSocket).authorized && (socket as TLSSocket).getPeerCertificate();
  // Node calls a resumed session authorized even if it began with no certificate, and gives an empty one.
  if (certificate && certificate.raw) peer.certificate = certificate;
  return peer;
}

/** The path and query of a request. Through a proxy its target may be a whole URL. */
export function targetOf({ url }: IncomingMessage): string | undefined {
  if (url === undefined || url.startsWith('/')) return url;
  const rest = /^\w+:\/\/[^/?]*(.*)/.exec(url)?.[1];
  return rest === undefined ? url : rest.startsWith('/') ? rest : `/${rest}`;
}
