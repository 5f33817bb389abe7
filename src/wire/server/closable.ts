import { closeTimeout, Deadline } from '../../core/deadline';
import { Disconnected } from '../../core/messages/connection';
import type { CloseOptions } from '../../core/messages/dispatcher';
import type { Clients } from './admission/clients';
import type { Listener } from './listeners/listener';

export interface Closable {
  /** Resolves once the server has closed: by `close`, or on stdio when the input has ended. */
  readonly closed: Promise<void>;
  /** Stops intake and finishes what it has accepted. The front controller stays open. */
  close(options?: CloseOptions): Promise<void>;
}

/** The close of one server: its listener stops, its clients drain, and what is left is freed. */
export function closable(clients: Clients, listener?: Listener): Closable {
  const { backend } = clients.settings;
  const deadline = new Deadline();
  let stopped: Promise<void> | void;
  let markClosed: () => void;
  const closed = new Promise<void>((resolve) => (markClosed = resolve));
  const drain = async (): Promise<void> => {
    stopped = listener?.stop(deadline);
    await Promise.all([stopped, clients.drain(deadline)]);
    await listener?.linger?.(deadline, () => clients.drain(deadline));
    deadline.clear();
    stopListening();
    await listener?.release();
    markClosed();
  };
  const begin = (timeout: number): void => {
    deadline.within(timeout);
    if (!clients.isClosing) void drain();
  };
  const close = async (options?: CloseOptions): Promise<void> => {
    const timeout = closeTimeout(options, backend.report);
    const asking = backend.callers(closed);
    begin(timeout);
    const callers = await asking;
    if (callers.size === 0 || !clients.serves(callers)) return closed;
    // A handler cannot wait for its own reply, so it waits for the other handlers alone.
    await clients.rid((call) => call.stage !== 'waiting' && !callers.has(call));
    await stopped;
  };
  const stopListening = backend.onClose((outer) => {
    // The front controller knows only of the messages that have started.
    if (!backend.hasListeners(Disconnected.id))
      return clients.rid(({ stage }) => stage === 'waiting');
    // Once it has closed, no listener could be told that its connections have ended.
    deadline.follow(outer);
    begin(Infinity);
    return closed;
  });
  return { closed, close };
}
