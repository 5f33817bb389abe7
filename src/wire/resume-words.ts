import type { Bytes, Frame } from './framing/framing';

// What the two ends say to make a connection outlast its socket. docs/resuming.md has the frames.

/** With this header, a WebSocket client that can set one asks for an offer. */
export const ASKING_HEADER = 'pigeonhole-resume';

/** With this subprotocol, a WebSocket client says that its first frame will be a `Return`. */
export const RETURNING = 'pigeonhole.resume';

/** No word is longer. */
export const MOST_WORD_BYTES = 256;

/** The server keeps the connection for `timeout` after a drop. `received` is there if it has just resumed it. */
export interface Offer {
  type: 'offer';
  token: string;
  timeout: number;
  received?: number | undefined;
}

/** A client's first frame on a new socket, to ask for its connection back. */
export interface Return {
  type: 'return';
  token: string;
  received: number;
}

export interface Ack {
  type: 'ack';
  received: number;
  wantsAck?: boolean | undefined;
  /** The size of the next frame, if it is large. A page sees nothing of a frame until it is whole. */
  next?: number | undefined;
}

export type ResumeWord =
  | Offer
  | Return
  | Ack
  /** Its sender keeps nothing more, so the connection ends with this socket. */
  | { type: 'end' };

/** A protocol's way with these words. None of them counts as one of a connection's frames. */
export interface ResumeWords {
  write(word: ResumeWord): Frame;
  /** Any word but a `Return`. It is asked about every frame, so it is quick to say no. */
  read(frame: Bytes): ResumeWord | undefined;
  /** Whether a client's first frame asks for its connection back, or for an offer. */
  readFirst(frame: Bytes): Return | 'asks' | 'unreadable' | undefined;
  /** What a TCP server can send unseen by other clients, to have a silent one of ours ask. */
  invitation?: string;
}
