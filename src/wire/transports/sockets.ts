import type { Socket } from 'node:net';
import type { Frame } from '../framing/framing';

export const KEEP_ALIVE_MILLISECONDS = 30_000;

/** How long the last replies and the goodbye get once a connection is to end. */
export const GOODBYE_MILLISECONDS = 500;

/** Sends a few last words to a client that is not let in, and does not wait long for it to leave. */
export function turnAway(socket: Socket, lastWords: Frame = ''): void {
  if (socket.destroyed || socket.writableEnded) return;
  const timer = setTimeout(() => socket.destroy(), GOODBYE_MILLISECONDS).unref();
  // Input that is left unread turns the goodbye into a reset, which may overtake the last words.
  socket
    .once('close', () => clearTimeout(timer))
    .end(lastWords)
    .resume();
}

export function reasonOf(error: NodeJS.ErrnoException): string {
  return error.message || `${error.code}`;
}
