import { entry } from '../entry';
import { Line } from '../line';
import { expectedError, type MessageError } from '../messages/message-error';
import { refusalOfFullLine } from '../policies/failures';
import type { Attempt } from '../policies/policy';
import type { Lease, StateKey, StateStore } from '../store/state-store';

const WAIT_MILLISECONDS = 30_000;

/** One message's turn at its key. */
export interface Turn {
  readonly lease: Lease;
  /** Lets the next message go after `last`, which ends in the lease's `commit` or `pass`. Only the first call counts. */
  end(last: () => Promise<unknown>): void;
}

interface Waiter {
  admit(turn: Turn): void;
  refuse(error: Error): void;
}

export function labelOf({ name, key }: StateKey): string {
  return JSON.stringify([name, key]);
}

/** The messages of this process that want each key, first come first served. An idle key takes no memory. */
export class KeyLines {
  readonly #store: StateStore;
  readonly #lines = new Map<string, Line<Waiter>>();

  constructor(store: StateStore) {
    this.#store = store;
  }

  /** Rejects if the message is stopped, the key stays busy or the store fails. */
  enter(key: StateKey, message: Attempt): Promise<Turn> {
    const label = labelOf(key);
    const isNew = !this.#lines.has(label);
    const line = entry(this.#lines, label, () => new Line());
    const refusal = refusalOfFullLine(line.size, message);
    if (refusal) return Promise.reject(refusal);
    const turn = waitIn(line, message);
    if (isNew) void this.#serve(key, line, () => this.#lines.delete(label));
    return turn;
  }

  async #serve(key: StateKey, line: Line<Waiter>, onIdle: () => void): Promise<void> {
    let lease: Lease | undefined;
    while (line.first || lease?.isHeld) {
      const next = line.first;
      if (!lease?.isHeld) lease = await this.#take(key, line);
      else await (next ? giveTurn(next, lease) : lease.pass());
    }
    onIdle();
  }

  /** A failure is that of all who are waiting. */
  async #take(key: StateKey, line: Line<Waiter>): Promise<Lease | undefined> {
    try {
      return await this.#store.take(key, () => line.size > 0);
    } catch (error) {
      for (const waiter of line.list()) waiter.refuse(error as Error);
      return undefined;
    }
  }
}

function giveTurn(waiter: Waiter, lease: Lease): Promise<unknown> {
  let ending: Promise<unknown> | undefined;
  return new Promise((resolve) =>
    waiter.admit({ lease, end: (last) => void (ending ??= last().then(resolve, resolve)) }),
  );
}

function waitIn(line: Line<Waiter>, message: Attempt): Promise<Turn> {
  return new Promise((resolve, reject) => {
    const leaveLine = message.enterLine();
    const leave = (): void => {
      line.delete(waiter);
      clearTimeout(timer);
      message.stopping.unlisten(onStop);
      leaveLine();
    };
    const waiter: Waiter = {
      admit: (turn) => (leave(), resolve(turn)),
      refuse: (error) => (leave(), reject(error)),
    };
    const onStop = (): void => waiter.refuse(message.stopped as MessageError);
    const timer = setTimeout(() => waiter.refuse(keptWaiting()), WAIT_MILLISECONDS);
    line.add(waiter);
    message.stopping.listen(onStop);
  });
}

function keptWaiting(): MessageError {
  const problem = `Other messages have kept this key busy for ${WAIT_MILLISECONDS / 1000} s`;
  return expectedError('OVERLOADED', problem);
}
