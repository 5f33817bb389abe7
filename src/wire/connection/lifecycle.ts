import { Deadline } from '../../core/deadline';
import type { MessageError } from '../../core/messages/message-error';
import type { Ledger } from '../calls/responder';

/** Why a connection drains, and how. */
export interface Ending {
  readonly reason: MessageError;
  /**
   * Whether this end sends the other away. It then says why, and takes nothing more. If not, it
   * still takes notifications, whose sender could not be told of a refusal.
   */
  readonly isDismissal: boolean;
}

export interface Closer {
  /** Nothing more is owed. */
  hangUp(): void;
  /** What is owed has taken too long. */
  stopWaiting(): void;
}

/**
 * A connection's one state, and what it owes. While it is open it takes debts: each message from
 * the other end, and its own start. While it drains it takes none, and it hangs up at the last.
 */
export class Lifecycle implements Ledger {
  state: 'open' | 'draining' | 'closed' = 'open';
  ending: Ending | undefined = undefined;
  readonly #closer: Closer;
  #owed = 0;
  /** What came too late to be a debt: a steady sender would otherwise never be hung up on. */
  #late: WeakSet<object> | undefined;
  #deadline: Deadline | undefined;

  constructor(closer: Closer) {
    this.#closer = closer;
  }

  /** Why a message that comes now is not taken. */
  refusalOf(isCall: boolean): MessageError | undefined {
    const { ending } = this;
    return ending && (isCall || ending.isDismissal) ? ending.reason : undefined;
  }

  owe(debt: object): void {
    if (this.state === 'open') this.#owed++;
    else (this.#late ??= new WeakSet()).add(debt);
  }

  settle(debt: object): void {
    if (this.#late?.delete(debt)) return;
    if (--this.#owed === 0 && this.state === 'draining') this.#closer.hangUp();
  }

  /** The first ending stands, unless a dismissal follows a gentler one. The earliest deadline stands. */
  drain(ending: Ending, timeout = Infinity): void {
    if (this.state === 'closed') return;
    this.state = 'draining';
    if (!this.ending || (ending.isDismissal && !this.ending.isDismissal)) this.ending = ending;
    if (this.#owed === 0) return this.#closer.hangUp();
    if (timeout === Infinity) return;
    if (!this.#deadline) {
      this.#deadline = new Deadline();
      void this.#deadline.passed.then(() => this.#closer.stopWaiting());
    }
    this.#deadline.within(timeout);
  }

  /** Returns false if it had closed already. */
  close(): boolean {
    if (this.state === 'closed') return false;
    this.state = 'closed';
    this.#deadline?.clear();
    return true;
  }
}
