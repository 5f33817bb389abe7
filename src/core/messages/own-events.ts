import { isConnectionEvent } from './connection';
import { JobDied } from './jobs';

/** The events that only this package publishes. No client or broker can reach their listeners. */
export function isOwnEvent(id: unknown): boolean {
  return isConnectionEvent(id) || id === JobDied.id;
}
