type Listener = () => void;

/** Stands in for an `AbortSignal` where every message needs one: a real one costs microseconds. */
export class Cancellation {
  aborted = false;
  readonly reason: undefined;
  listeners: Set<Listener> | undefined;
  /** What was still running when the abort was answered. It never rejects. */
  lingering: Promise<unknown> | undefined;

  abort(): void {
    if (this.aborted) return;
    this.aborted = true;
    this.listeners?.forEach((listener) => listener());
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
  if (signal.aborted) {
    listener();
    return () => undefined;
  }
  if (signal instanceof Cancellation) {
    (signal.listeners ??= new Set()).add(listener);
    return () => signal.listeners?.delete(listener);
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
