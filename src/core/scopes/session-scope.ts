import { onAbort, type Cancellation } from '../cancellation';
import type { MessageContext, Session } from '../messages/context';
import { expectedError } from '../messages/message-error';
import type { Class } from '../registry/hooks';
import type { Instance, Lifecycle } from './lifecycle';
import { workLate, type ScopedMessage, type Work } from './scope';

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

  /** Runs `work` for each message on the instance of its session. */
  serving<Message extends ScopedMessage>(work: Work<Message>): (message: Message) => unknown {
    return (message) => this.#use(message.context, (instance) => workLate(work, instance, message));
  }

  async dispose(): Promise<void> {
    await Promise.all([...this.#slots].map(([session, slot]) => this.#end(session, slot)));
  }

  async #use(context: MessageContext, work: (instance: Instance) => unknown): Promise<unknown> {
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
