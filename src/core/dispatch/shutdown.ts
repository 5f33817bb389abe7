import { Deadline, finishesWithin } from '../deadline';
import { expectedError } from '../messages/message-error';
import { CloseCallers } from './close-callers';
import type { Gate } from './invocation/gate';
import type { RunningMessage, RunningMessages } from './invocation/running-messages';
import type { Mounts } from './routes/mounts';

/** How long a handler gets to end, if it may have returned the close's promise or may not. */
const UNAWAITED_MILLISECONDS = 1000;

type Plugins = Pick<Mounts, 'settled' | 'retireAll' | 'retired'>;

/** Closes a front controller: refuses new messages, waits for running ones, then disposes. */
export class Shutdown {
  readonly #gate: Gate;
  readonly #running: RunningMessages;
  readonly #plugins: Plugins;
  readonly #closeStore: () => Promise<void>;
  readonly #callers: CloseCallers;
  /** With whether each has a last word to say after the deadline. */
  readonly #listeners = new Map<(deadline: Deadline) => unknown, boolean>();
  /** Two handlers that both await the close must not wait for each other. */
  readonly #awaiting = new Set<RunningMessage>();
  readonly #deadline = new Deadline();
  #closing: Promise<void> | undefined;

  constructor(
    gate: Gate,
    running: RunningMessages,
    plugins: Plugins,
    closeStore: () => Promise<void>,
  ) {
    this.#gate = gate;
    this.#running = running;
    this.#plugins = plugins;
    this.#closeStore = closeStore;
    this.#callers = new CloseCallers(running);
  }

  onClose(listener: (deadline: Deadline) => unknown, hasLastWord = false): () => void {
    this.#listeners.set(listener, hasLastWord);
    return () => void this.#listeners.delete(listener);
  }

  /** For the close of a server, a client or a worker. */
  async callersOf(closed: Promise<unknown>): Promise<RunningMessage[]> {
    return [...(await this.#callers.find(closed)).messages];
  }

  async close(timeout: number, caller?: RunningMessage): Promise<void> {
    const running = this.#running;
    this.#deadline.within(timeout);
    const closing = (this.#closing ??= this.#drain());
    const { messages, isAwaited } = await this.#callers.find(closing, caller);
    if (messages.size > 0) {
      if (isAwaited) for (const each of messages) this.#awaiting.add(each);
      // A handler cannot wait for its own end, nor for what is still in line once the others have ended.
      const othersEnded = running.idle(
        (each) => !messages.has(each) && !this.#awaiting.has(each) && !each.isInLine,
      );
      await finishesWithin(Promise.race([othersEnded, closing]), timeout);
      // One that ends soon was not waiting, so whatever follows the close can follow the disposal.
      const patience = isAwaited ? 0 : Math.min(UNAWAITED_MILLISECONDS, timeout / 2);
      if (!(await finishesWithin(running.idle(), patience))) return;
    }
    await closing;
  }

  /** Past the deadline, what still runs is aborted, and its instances are disposed when it ends. */
  async #drain(): Promise<void> {
    this.#gate.drain();
    const listeners = [...this.#listeners];
    const leaving = listeners.map(([listener]) => listener(this.#deadline));
    const drained = Promise.allSettled([this.#plugins.settled(), ...leaving]).then(() =>
      this.#running.idle(),
    );
    const isDrained = await this.#deadline.isMetBy(drained);
    this.#deadline.clear();
    this.#gate.close();
    for (const message of this.#running.list()) {
      message.stop(expectedError('CANCELLED', 'The dispatcher closed before the message ended'));
    }
    await this.#plugins.retireAll();
    if (isDrained) await this.#plugins.retired();
    await Promise.allSettled(leaving.filter((_, index) => listeners[index]?.[1]));
    await this.#closeStore();
  }
}
