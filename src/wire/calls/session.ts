import { Cancellation } from '../../core/cancellation';
import type { Session } from '../../core/messages/context';
import { checkedId } from '../../core/messages/definition';
import type { Id } from '../../core/messages/id';
import { endScopeBy } from '../../core/scopes/session-scope';

/** One peer's `context.session`, with the two steps in which it ends. */
export class PeerSession {
  readonly value: Session;
  readonly #scopeEnd = new Cancellation();
  /** Made when first asked for, since a real signal is dear. */
  #ending: AbortController | undefined;
  #isAborted = false;

  constructor(fields: object | undefined, notify: (id: Id, payload: unknown) => boolean) {
    const signal = (): AbortSignal => {
      this.#ending ??= new AbortController();
      if (this.#isAborted) this.#ending.abort();
      return this.#ending.signal;
    };
    this.value = {
      ...fields,
      notify: (id: unknown, payload?: unknown) => notify(checkedId('notify', id), payload),
      get signal(): AbortSignal {
        return signal();
      },
    };
    endScopeBy(this.value, this.#scopeEnd);
  }

  /** The peer has gone. */
  abort(): void {
    this.#isAborted = true;
    this.#ending?.abort();
  }

  /** Its last message has ended, so its controllers may go. */
  dispose(): void {
    this.#scopeEnd.abort();
  }
}
