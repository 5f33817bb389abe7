import { onAbort, type Cancellation } from '../cancellation';
import { entry } from '../entry';
import type { Class, MessageContext, Session } from '../messages/context';
import { expectedError } from '../messages/message-error';
import type { Instance, Lifecycle } from './lifecycle';

interface Slot {
  instance: Promise<Instance>;
  running: Set<Promise<unknown>>;
  stopListening?: () => void;
  ended?: Promise<void>;
}

const scopeEnds = new WeakMap<Session, Cancellation>();

/** Lets a session's controllers outlast its signal, for the notifications that came before it. */
export function endScopeBy(session: Session, end: Cancellation): void {
  scopeEnds.set(session, end);
}

function scopeEndOf(session: Session): AbortSignal | Cancellation {
  return scopeEnds.get(session) ?? session.signal;
}

/** The instances of one controller class, one for each connection that has used it. */
export class SessionScope {
  readonly #type: Class;
  readonly #lifecycle: Lifecycle;
  readonly #slots = new Map<Session, Slot>();

  constructor(type: Class, lifecycle: Lifecycle) {
    this.#type = type;
    this.#lifecycle = lifecycle;
  }

  async use(context: MessageContext, work: (instance: Instance) => unknown): Promise<unknown> {
    const { session } = context;
    if (!session) {
      throw expectedError('UNAVAILABLE', 'This message needs a session: send it over a connection');
    }
    if (!session.signal) throw new TypeError('A session needs a signal that aborts when it ends.');
    if (scopeEndOf(session).aborted) throw expectedError('UNAVAILABLE', 'The connection has ended');
    const slot = this.#slots.get(session) ?? this.#open(session, context);
    const result = slot.instance.then(work);
    slot.running.add(result);
    try {
      return await result;
    } finally {
      slot.running.delete(result);
    }
  }

  async dispose(): Promise<void> {
    await Promise.all([...this.#slots].map(([session, slot]) => this.#end(session, slot)));
  }

  #open(session: Session, context: MessageContext): Slot {
    const instance = Promise.resolve().then(() => this.#lifecycle.make(this.#type, context));
    const slot: Slot = { instance, running: new Set() };
    this.#slots.set(session, slot);
    slot.stopListening = onAbort(scopeEndOf(session), () => void this.#end(session, slot));
    // The message that waits for it reports the failure, and the next one tries again.
    instance.catch(() => {
      slot.stopListening?.();
      this.#slots.delete(session);
    });
    return slot;
  }

  #end(session: Session, slot: Slot): Promise<void> {
    return (slot.ended ??= (async (): Promise<void> => {
      slot.stopListening?.();
      const [made] = await Promise.allSettled([slot.instance, ...slot.running]);
      if (made.status === 'fulfilled') await this.#lifecycle.dispose(made.value);
      this.#slots.delete(session);
    })());
  }
}

/** The long-lived instances of one group of controllers, which all end together. */
export class Instances {
  readonly #lifecycle: Lifecycle;
  readonly #singletons = new Map<Class, Instance>();
  #sessions: Map<Class, SessionScope> | undefined;

  constructor(lifecycle: Lifecycle) {
    this.#lifecycle = lifecycle;
  }

  /** Makes the singleton of a class. Returns a promise only if making it takes one. */
  add(type: Class): Promise<unknown> | undefined {
    const made = this.#lifecycle.make(type);
    if (made instanceof Promise) return made.then((late) => this.#singletons.set(type, late));
    this.#singletons.set(type, made);
    return undefined;
  }

  singleton(type: Class): Instance {
    return this.#singletons.get(type) as Instance;
  }

  sessions(type: Class): SessionScope {
    return entry(
      (this.#sessions ??= new Map<Class, SessionScope>()),
      type,
      () => new SessionScope(type, this.#lifecycle),
    );
  }

  /** The youngest go first, since they may lean on the older ones. */
  async dispose(): Promise<void> {
    for (const scope of this.#sessions?.values() ?? []) await scope.dispose();
    const singletons = [...this.#singletons.values()].reverse();
    this.#singletons.clear();
    for (const instance of singletons) await this.#lifecycle.dispose(instance);
  }
}
