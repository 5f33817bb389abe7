type Listener = () => void;

/** Stands in for an `AbortSignal` where every message needs one: a real one costs microseconds. */
export class Cancellation {
  aborted = false;
  reason: unknown = undefined;
  /** Most have one listener, which needs no set. */
  #first: Listener | undefined;
  #others: Set<Listener> | undefined;

  abort(reason?: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    this.#first?.();
    this.#others?.forEach((listener) => listener());
  }

  listen(listener: Listener): void {
    if (this.aborted) listener();
    else if (this.#first === undefined) this.#first = listener;
    else (this.#others ??= new Set()).add(listener);
  }

  /** Waits for `work`, but not past the abort. */
  bound(work: Promise<unknown>): Promise<unknown> {
    return Promise.race([work, new Promise<void>((resolve) => this.listen(resolve))]);
  }

  unlisten(listener: Listener): void {
    if (this.#first === listener) this.#first = undefined;
    else this.#others?.delete(listener);
  }
}

const listenersBySignal = new WeakMap<AbortSignal, Set<Listener>>();

function notify(this: AbortSignal): void {
  listenersBySignal.get(this)?.forEach((listener) => listener());
}

/**
 * Calls `listener` when the signal aborts, at once if it has, and returns a function that stops
 * listening. All listeners share one registration, because Node warns at the eleventh.
 */
export function onAbort(signal: AbortSignal | Cancellation, listener: Listener): () => void {
  // Not `instanceof`: it may come from another copy of this package.
  if ('unlisten' in signal) {
    signal.listen(listener);
    return () => signal.unlisten(listener);
  }
  if (signal.aborted) {
    listener();
    return () => undefined;
  }
  const listeners = listenersBySignal.get(signal) ?? new Set();
  if (listeners.size === 0) {
    signal.addEventListener('abort', notify);
    listenersBySignal.set(signal, listeners);
  }
  listeners.add(listener);
  return () => {
    listeners.delete(listener);
    if (listeners.size === 0) signal.removeEventListener('abort', notify);
  };
}

/** Whether code threw only because it heeded the signal. */
export function isAbortError(thrown: unknown, signal: AbortSignal): boolean {
  return thrown === signal.reason || (thrown as Partial<Error> | null)?.name === 'AbortError';
}
