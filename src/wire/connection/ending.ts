import type { MessageError } from '../../core/messages/message-error';
import { cancelledError } from '../../core/messages/refusals';
import { failure } from '../../core/messages/response';
import type { WireConnection } from './connection';
import { checkedFrame } from './encoding';

/** The ways in which this end hangs up, from the gentlest to the harshest. */
export class Ending {
  /** Why this end is hanging up. */
  reason: MessageError | undefined = undefined;
  isPutOut = false;
  /** From here on nothing is read or written. */
  isOver = false;
  readonly #connection: WireConnection;
  #deadline: ReturnType<typeof setTimeout> | undefined;

  constructor(connection: WireConnection) {
    this.#connection = connection;
  }

  /** Takes no more messages, and ends once those that it has are answered, or at `timeout`. */
  finish(reason: MessageError, timeout?: number): void {
    if (this.isOver) return;
    const { responder } = this.#connection;
    this.reason ??= reason;
    responder.refusal ??= reason;
    if (timeout !== undefined && !this.#deadline) {
      this.#deadline = setTimeout(() => this.#abandon(), timeout);
      this.#deadline.unref?.();
    }
    responder.inbox.proceed();
  }

  /** Answers what is running and drops the rest, then says why. */
  putOut(reason: MessageError): void {
    if (this.isOver || this.isPutOut) return;
    const { responder, endpoint } = this.#connection;
    this.isPutOut = true;
    this.reason = responder.refusal = reason;
    // The handler that asks for this has yet to return, and its answer is owed too.
    responder.inbox.occupy();
    responder.inbox.refuse(() => true, reason);
    queueMicrotask(() => {
      responder.cancelStreams('all');
      this.#connection.callerIfAny?.endStreams(failure(cancelledError()));
      this.finish(reason, endpoint.limits.messageTimeout);
      responder.inbox.release();
    });
  }

  /** Says why, and ends without waiting for what runs. */
  hangUp(reason: MessageError): void {
    if (this.isOver) return;
    const { link, responder } = this.#connection;
    this.reason = reason;
    if (!link.exchanges) this.sayGoodbye(reason);
    this.#end(reason);
    responder.inbox.refuse(({ isAnswerable }) => isAnswerable, reason);
  }

  /** Drops a peer that is past a limit, with all that is held for it. */
  cutOff(reason: MessageError, kind: string): void {
    const connection = this.#connection;
    this.reason = connection.refused(reason, kind);
    connection.link.destroy();
    connection.onClosed(reason);
  }

  sayGoodbye(reason: MessageError): void {
    const { protocol, link, endpoint } = this.#connection;
    try {
      const frame = checkedFrame('goodbye', protocol.goodbye?.(reason));
      if (frame !== undefined) link.write(link.wrap(frame));
    } catch (error) {
      endpoint.report(error);
    }
  }

  /** Nothing more is owed, so an ending that waited for that goes on. */
  onAnswered(): void {
    if (this.isPutOut) this.hangUp(this.reason as MessageError);
    else if (this.#connection.responder.refusal) this.#end(undefined);
  }

  onClosed(): void {
    this.isOver = true;
    if (this.#deadline) clearTimeout(this.#deadline);
  }

  #end(reason: MessageError | undefined): void {
    if (this.isOver) return;
    this.#connection.callerIfAny?.flush();
    this.isOver = true;
    this.#connection.link.end(reason);
  }

  #abandon(): void {
    this.#connection.responder.cancelAll();
    // The cancelled calls are answered first.
    setTimeout(() => this.onAnswered()).unref?.();
  }
}
