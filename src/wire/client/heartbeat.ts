import { expectedError } from '../../core/messages/message-error';
import type { WireConnection } from '../connection/connection';
import type { ClientLink } from './dial';

/** One silent interval may be this process's own fault: its timers run before its input is read. */
const MOST_SILENT_INTERVALS = 2;

/** Pings a server that has gone quiet, and drops the connection if it stays so. Returns how to stop. */
export function watchForSilence(
  link: ClientLink,
  connection: Pick<WireConnection, 'writer' | 'onClosed'>,
  interval: number,
): () => void {
  let [signs, silent] = [-1, 0];
  const timer = setInterval(() => {
    silent = link.signsOfLife !== signs || !link.isReading ? 0 : silent + 1;
    signs = link.signsOfLife;
    if (silent >= MOST_SILENT_INTERVALS) {
      connection.onClosed(
        expectedError('UNAVAILABLE', `The server was silent for ${silent * interval} ms`),
      );
      link.destroy();
    } else if (link.ping) link.ping();
    else connection.writer.control({ type: 'ping' });
  }, interval);
  timer.unref?.();
  return () => clearInterval(timer);
}
