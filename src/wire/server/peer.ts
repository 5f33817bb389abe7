import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { PeerCertificate, TLSSocket } from 'node:tls';
import type { Peer } from '../protocol';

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
  if ((socket as TLSSocket).authorized)
    peer.certificate = (socket as TLSSocket).getPeerCertificate();
  return peer;
}
