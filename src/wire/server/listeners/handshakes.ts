import type { Socket } from 'node:net';
import type { Server } from 'node:tls';
import type { Clients } from '../admission/clients';

/** A socket holds no place until its TLS handshake is over. Returns a function that ends them all. */
export function watchHandshakes(server: Server, clients: Clients): () => void {
  const sockets = new Set<Socket>();
  server.maxConnections = clients.mostSockets;
  server.on('connection', (socket: Socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
  });
  server.on('tlsClientError', (error, socket) => {
    if (!clients.isClosing)
      clients.settings.warn('tls', () => `A TLS handshake failed: ${error.message.trim()}`);
    socket.destroy();
  });
  return () => sockets.forEach((socket) => socket.destroy());
}
