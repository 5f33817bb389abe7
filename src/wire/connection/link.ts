import type { MessageError } from '../../core/messages/message-error';
import type { Bytes, Frame } from '../framing/framing';

/** A transport's side of one connection. It moves frames, and knows nothing of what they hold. */
export interface Link {
  /** Begins to tell what arrives. Called again, it tells these in the place of the first. */
  start(frames: FrameListener, events: LinkEvents): void;
  /** Readies a frame for `write`. Throws if the transport cannot carry it. */
  wrap(frame: Frame): Frame;
  /** Links that have the same key wrap alike, so a room's push is wrapped once for them all. */
  readonly wrapping: object;
  /** False once either end has begun to hang up. What is written then is dropped. */
  readonly isWritable: boolean;
  write(wrapped: Frame): void;
  /** Wraps and writes bytes that are only lent, more cheaply than by way of a copy of their own. */
  writeLent?(frame: Uint8Array): void;
  readonly unsentBytes: number;
  /** What it keeps until the other end has acknowledged it. `undefined` unless it would outlast its socket. */
  readonly keptBytes?: number | undefined;
  /** Whether it keeps so much that it must read on, for the acknowledgements. */
  readonly expectsAcks?: boolean;
  readonly halfReadBytes: number;
  /** Whether the other end has so much to read that it should be given no more. */
  readonly isBackedUp: boolean;
  readonly isReading: boolean;
  setReading(isReading: boolean): void;
  /**
   * Hangs up after what was written. Without a reason it reads on until the other end has hung up
   * too, so that nothing which is on its way is lost.
   */
  end(reason?: MessageError): void;
  destroy(): void;
  /** From now on it ends with its socket, and so at once if it has none. */
  stopKeeping?(): void;
  /** If the frame that was written at this position, from 1, has to be sent again, `standIn` goes in its place. */
  withdraw?(position: number, standIn: () => Frame): void;
  /** An offer to resume comes ahead of the first answer. If none has by then, it need look at no further frame. */
  stepAside?(): void;
}

export interface FrameListener {
  onFrame(frame: Bytes): void;
  /** A frame is over the limit. It is skipped, unless the link is ended. */
  onOversized(head: Bytes): void;
}

/** All else that a link tells. */
export interface LinkEvents {
  /** Whether the other end waits for an answer, and so has not finished with the link. */
  readonly owesAnswers: boolean;
  /** If so, an input that ends has been cut, and the frame that it ends in will be sent again. */
  readonly isResumable?: boolean;
  /** A TCP server has shown that it offers to resume. */
  onInvitation?(): void;
  /** It holds more bytes, or has become backed up. */
  onBurden(): void;
  /** It is backed up no longer. */
  onDrain(): void;
  /** The other end has finished sending, but may still read. Answers get `patience` milliseconds. */
  onInputEnd(patience: number): void;
  /** What the other end sends cannot be followed any further. `kind` groups it in the log. */
  onBadInput(error: MessageError, kind: string): void;
  /** The other end is past a limit, and is not worth a goodbye. */
  cutOff(error: MessageError, kind: string): void;
  /** Users' code has failed. */
  fail(error: unknown): void;
  /** It may be told more than once. `isOnPurpose` if the transport knows that no network is to blame. */
  onClosed(reason: MessageError, isOnPurpose?: boolean): void;
}
