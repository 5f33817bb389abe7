import type { MessageError } from '../../core/messages/message-error';
import { goingAwayError } from '../calls/closing';
import type { Ledger } from '../calls/responder';
import type { Writer } from './writer';

/** How long a server waits for a client to say that it has sent its last message. */
const ACKNOWLEDGEMENT_MILLISECONDS = 5000;

/**
 * A closing server's word to a client that can move: "I run no call after your first so many
 * frames." The client says it back, and sends no further message here. That answer is owed, since
 * a proxy may drop what is on its way once the server has hung up.
 */
export class GoingAway {
  /** Whether the client has said that it moves. */
  isAcknowledged = false;
  /** Whether it has shown that it is a client of ours, or one that acts like it. */
  canMove = false;
  readonly #writer: Pick<Writer, 'goodbye' | 'codec'>;
  readonly #ledger: Ledger;
  /** Set from the start of the close until the client has been told. */
  #untold: MessageError | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(writer: Pick<Writer, 'goodbye' | 'codec'>, ledger: Ledger) {
    this.#writer = writer;
    this.#ledger = ledger;
  }

  /** Call it while the connection is still open. */
  announce(framesTaken: number): void {
    this.#untold = goingAwayError(framesTaken);
    this.#tell();
    // A peer that has sent nothing has had no chance to ask, and waits for no answer that it could mistake.
    if (this.#untold && framesTaken === 0 && this.#writer.codec.protocol.warnsSilentPeers) {
      this.#writer.goodbye(this.#untold);
      this.#untold = undefined;
    }
  }

  /** A message has shown that its sender can move. Any other peer would take the word for an answer. */
  onMover(): void {
    this.canMove = true;
    this.#tell();
  }

  onAcknowledged(): void {
    this.isAcknowledged = true;
    this.stopWaiting();
  }

  stopWaiting(): void {
    if (!this.#timer) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#ledger.settle(this);
  }

  #tell(): void {
    if (!this.#untold || !this.canMove) return;
    this.#ledger.owe(this);
    this.#timer = setTimeout(() => this.stopWaiting(), ACKNOWLEDGEMENT_MILLISECONDS);
    this.#writer.goodbye(this.#untold);
    this.#untold = undefined;
  }
}
