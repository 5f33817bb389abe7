import { finishesWithin } from '../deadline';
import { entry } from '../entry';
import type { RunningMessage, RunningMessages } from './running-messages';

/**
 * Finds the message whose handler has called a `close`, which must not wait for it. The handler's
 * name is read from the stack, as following async context would slow every promise in the process.
 */
export class CloseCallers {
  readonly #running: RunningMessages;
  readonly #suspects = new WeakMap<object, Map<string, Suspects>>();

  constructor(running: RunningMessages) {
    this.#running = running;
  }

  /** Resolves once the callers are known, or `closed` has. Call it before any `await`. */
  async find(closed: Promise<unknown>): Promise<Set<RunningMessage>> {
    const stack = stackText();
    await Promise.resolve();
    const byMethod = new Map<string, RunningMessage[]>();
    for (const message of this.#running.list()) {
      const { info } = message.route;
      if (info) entry(byMethod, `${info.controller}.${info.method}`, () => []).push(message);
    }
    for (const method of byMethod.keys()) if (!isOnStack(method, stack)) byMethod.delete(method);
    const messages = [...byMethod.values()].flat();
    if (messages.length === byMethod.size) return withSenders(messages);

    // After an `await`, the stack has only the functions that await this one.
    const awaiting = stackText();
    const isAwaited = [...byMethod.keys()].some((method) => isOnStack(method, awaiting));
    const anyEnded = (): Promise<void> => Promise.race(messages.map((each) => each.ended()));
    // One that does not await the close and ends at once was the caller, and the rest are not.
    if (!isAwaited && (await finishesWithin(anyEnded(), 0))) return new Set();
    const known = entry(this.#suspects, closed, () => new Map());
    const narrowing = [...byMethod].map(([method, running]) =>
      entry(known, method, () => new Suspects()).narrow(running),
    );
    await Promise.race([closed, Promise.all(narrowing)]);
    return withSenders(messages.filter(({ isHeld }) => isHeld));
  }
}

/** A sender may be waiting for the caller, and so for the close. */
export function withSenders(messages: RunningMessage[]): Set<RunningMessage> {
  const all = new Set(messages);
  for (const { sender } of all) if (sender) all.add(sender);
  return all;
}

/** The messages on one method. The stack cannot tell them apart, but a caller is the last to end. */
class Suspects {
  readonly #remaining = new Set<RunningMessage>();
  readonly #waiting: (() => void)[] = [];
  #calls = 0;

  /** Counts one more call. Resolves once no more messages are left than have called. */
  narrow(messages: RunningMessage[]): Promise<void> {
    this.#calls++;
    for (const message of messages) {
      this.#remaining.add(message);
      void message.ended().then(() => this.#remaining.delete(message) && this.#check());
    }
    return new Promise((resolve) => {
      this.#waiting.push(resolve);
      this.#check();
    });
  }

  #check(): void {
    if (this.#remaining.size <= this.#calls) for (const wake of this.#waiting.splice(0)) wake();
  }
}

function stackText(): string {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 100;
  const { stack = '' } = new Error();
  Error.stackTraceLimit = stackTraceLimit;
  return stack;
}

/** A compiler may have put an underscore before the class's name. */
function isOnStack(method: string, stack: string): boolean {
  return stack.includes(` ${method} `) || stack.includes(`_${method} `);
}
