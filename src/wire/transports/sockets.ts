import type { Socket } from 'node:net';
import type { Frame } from '../framing/framing';

export const KEEP_ALIVE_MILLISECONDS = 30_000;

/** How long the last replies and the goodbye get once a connection is to end. */
export const GOODBYE_MILLISECONDS = 500;

/** A peer that takes no more of what it is owed for this long is not waited for. */
const UNREAD_MILLISECONDS = 30_000;

export function destroySoon(stream: { destroy(): unknown }, delay = GOODBYE_MILLISECONDS): void {
  setTimeout(() => stream.destroy(), delay).unref();
}

/** Says goodbye, and does not wait long for a peer that will not say it back. */
export function endSocket(socket: Socket, lastWords: Frame = ''): void {
  if (socket.destroyed || socket.writableEnded) return;
  let timer = setTimeout(() => socket.destroy(), UNREAD_MILLISECONDS).unref();
  const onSent = (): void => {
    clearTimeout(timer);
    if (!socket.destroyed) timer = setTimeout(() => socket.destroy(), GOODBYE_MILLISECONDS).unref();
  };
  // Input that is left unread turns the goodbye into a reset, which may overtake the last words.
  socket
    .once('close', () => clearTimeout(timer))
    .end(lastWords, onSent)
    .resume();
}
