import { expectedError } from '../../core/messages/message-error';
import type { WireConnection } from '../connection/connection';
import type { ClientLink } from './dial';

/** One silent interval may be this process's own fault: its timers run before its input is read. */
const MOST_SILENT_INTERVALS = 2;

/** Pings a server that has gone quiet, and drops the connection if it stays so. */
export function watchForSilence(connection: WireConnection, interval: number): void {
  const link: ClientLink = connection.link;
  let silent = -1;
  const timer = setInterval(() => {
    if (connection.isClosed) return clearInterval(timer);
    silent = link.isAlive || link.isReading === false ? 0 : silent + 1;
    link.isAlive = false;
    if (silent < MOST_SILENT_INTERVALS) {
      if (link.ping) link.ping();
      else connection.control({ type: 'ping' });
      return;
    }
    connection.onClosed(
      expectedError('UNAVAILABLE', `The server was silent for ${silent * interval} ms`),
    );
    link.destroy();
  }, interval);
  timer.unref?.();
}
