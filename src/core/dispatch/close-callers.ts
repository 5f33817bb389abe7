import { callStack } from '../call-stack';
import { finishesWithin } from '../deadline';
import { entry } from '../entry';
import type { RunningMessage, RunningMessages } from './invocation/running-messages';

const POLL_MILLISECONDS = 5;
/** More than it takes a handler that has returned to reach the end of its message. */
const MICROTASKS_TO_END = 30;

export interface Callers {
  /** With their senders, which may be waiting for them. */
  readonly messages: Set<RunningMessage>;
  /** If not, a handler has either returned the close's promise or does not wait for it. */
  readonly isAwaited: boolean;
}

/**
 * Finds the message whose handler has called a `close`, which must not wait for it. The stack names
 * only the method. Of the messages on that method, the caller is the one that does not end.
 */
export class CloseCallers {
  readonly #running: RunningMessages;
  /** For each close, how many calls each method has made. */
  readonly #calls = new WeakMap<object, Map<string, number>>();

  constructor(running: RunningMessages) {
    this.#running = running;
  }

  /** Resolves once the callers are known, or `closed` has. Call it before any `await`. */
  async find(closed: Promise<unknown>, known?: RunningMessage): Promise<Callers> {
    const [calling, before] = [callStack(), new Set(this.#running.list())];
    await Promise.resolve();
    const awaiting = callStack();
    const running = this.#running.list();
    const methods = new Set(running.map(methodOf).filter((method) => method !== ''));
    const named = [...methods].filter((method) => calling.has(method));
    const isAwaited = named.some((method) => awaiting.has(method));
    if (known) return { messages: withSenders([known]), isAwaited };

    const suspects = running.filter((message) => named.includes(methodOf(message)));
    const remaining = (): RunningMessage[] => suspects.filter(({ isHeld }) => isHeld);
    if (!isAwaited) {
      for (let turn = 0; turn < MICROTASKS_TO_END; turn++) await Promise.resolve();
      // A caller that had yet to wait is listed only since. Else it is whichever has ended just now.
      const caller =
        suspects.find((each) => !before.has(each)) ?? suspects.find(({ isHeld }) => !isHeld);
      if (caller && !caller.isHeld) return { messages: new Set(), isAwaited };
    }

    const calls = entry(this.#calls, closed, () => new Map());
    for (const method of named) calls.set(method, (calls.get(method) ?? 0) + 1);
    while (outnumber(remaining(), calls))
      if (await finishesWithin(closed, POLL_MILLISECONDS)) break;
    return { messages: withSenders(remaining()), isAwaited };
  }
}

function methodOf({ route: { info } }: RunningMessage): string {
  return info ? `${info.controller}.${info.method}` : '';
}

/** Whether some method has more messages than calls, but for those that cannot end before a caller. */
function outnumber(messages: RunningMessage[], calls: Map<string, number>): boolean {
  const active = messages.filter(({ isInLine }) => !isInLine);
  const senders = withSenders(active.flatMap(({ sender }) => sender ?? []));
  const free = active.filter((message) => !senders.has(message)).map(methodOf);
  return [...calls].some(
    ([method, count]) => free.filter((each) => each === method).length > count,
  );
}

function withSenders(messages: RunningMessage[]): Set<RunningMessage> {
  const all = new Set(messages);
  for (const { sender } of all) if (sender) all.add(sender);
  return all;
}
