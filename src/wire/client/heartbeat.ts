import { expectedError, type MessageError } from '../../core/messages/message-error';
import type { ClientLink } from './dial';

/** One silent interval may be this process's own fault: its timers run before its input is read. */
export const MOST_SILENT_INTERVALS = 2;

export interface Pulse {
  /** How many silent intervals are too many. */
  readonly patience: number;
  ping(): void;
  onSilence(reason: MessageError): void;
}

/** Pings a server, and tells if it stays silent. */
export class Heartbeat {
  #timer: ReturnType<typeof setInterval> | undefined;

  /** Takes the place of what it watched before. */
  watch(socket: ClientLink, interval: number, pulse: Pulse): void {
    let [signs, silent] = [-1, 0];
    this.stop();
    this.#timer = setInterval(() => {
      silent = socket.signsOfLife !== signs || !socket.isReading ? 0 : silent + 1;
      signs = socket.signsOfLife;
      if (silent < pulse.patience) return pulse.ping();
      const problem = `The server was silent for ${silent * interval} ms`;
      pulse.onSilence(expectedError('UNAVAILABLE', problem));
      socket.destroy();
    }, interval);
    this.#timer.unref?.();
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}
