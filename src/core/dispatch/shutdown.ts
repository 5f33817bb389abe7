import { finishesWithin } from '../deadline';
import { expectedError } from '../messages/message-error';
import { CloseCallers, withSenders } from './close-callers';
import type { Gate } from './gate';
import type { Mounts } from './mounts';
import type { RunningMessage, RunningMessages } from './running-messages';

type Plugins = Pick<Mounts, 'settled' | 'retireAll' | 'retired'>;

/** Closes a front controller: refuses new messages, waits for running ones, then disposes. */
export class Shutdown {
  readonly #gate: Gate;
  readonly #running: RunningMessages;
  readonly #plugins: Plugins;
  readonly #callers: CloseCallers;
  readonly #listeners = new Set<() => unknown>();
  #closing: Promise<void> | undefined;

  constructor(gate: Gate, running: RunningMessages, plugins: Plugins) {
    this.#gate = gate;
    this.#running = running;
    this.#plugins = plugins;
    this.#callers = new CloseCallers(running);
  }

  onClose(listener: () => unknown): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** For this close, and for that of a server or a worker. */
  callersOf(closed: Promise<unknown>): Promise<Set<RunningMessage>> {
    return this.#callers.find(closed);
  }

  async close(timeout: number, caller?: RunningMessage): Promise<void> {
    const running = this.#running;
    const closing = (this.#closing ??= this.#drain(timeout));
    const callers = caller ? withSenders([caller]) : await this.callersOf(closing);
    if (callers.size > 0) {
      // A handler cannot wait for its own end, so it waits for the others' alone.
      const othersEnded = running.idle((each) => !callers.has(each));
      await finishesWithin(Promise.race([othersEnded, closing]), timeout);
      // One that ends at once was not waiting, so whatever follows the close can follow the disposal.
      if (!(await finishesWithin(running.idle(), 0))) return;
    }
    await closing;
  }

  /** Past the timeout, what still runs is aborted, and its instances are disposed when it ends. */
  async #drain(timeout: number): Promise<void> {
    this.#gate.drain();
    const leaving = [...this.#listeners].map((listener) => listener());
    const drained = Promise.allSettled([this.#plugins.settled(), ...leaving]).then(() =>
      this.#running.idle(),
    );
    const isDrained = await finishesWithin(drained, timeout);
    this.#gate.close();
    for (const message of this.#running.list()) {
      message.stop(expectedError('CANCELLED', 'The dispatcher closed before the message ended'));
    }
    await this.#plugins.retireAll();
    if (isDrained) await this.#plugins.retired();
  }
}
