import type { Codec } from '../../calls/codec';
import type { Frame } from '../../framing/framing';
import type { Refusal } from '../admission/refusal';

export type ResponseHeaders = Record<string, string>;

export interface PortEvents {
  /** The response has gone, or the client has. It may be told more than once. */
  onGone(): void;
  /** The client has read some of what it was behind on. */
  onProgress(): void;
}

/** Takes a request's body. Exactly one of the last three ends it. */
export interface BodySink {
  onChunk(chunk: Buffer): void;
  onEnd(): void;
  /** Middleware has read and unpacked it already. */
  onWhole(body: Buffer): void;
  onRefused(refusal: Refusal): void;
}

/** One request and its response, in the terms of Node or of the Fetch standard. It only moves bytes. */
export interface HttpPort {
  readonly unsentBytes: number;
  readonly isBackedUp: boolean;
  /** Whether its response waits behind another on the same socket. */
  readonly isQueued?: boolean;
  start(events: PortEvents): void;
  readBody(sink: BodySink, codec: Codec): void;
  /** With `isRefusal`, the rest of the request is not wanted. */
  respond(
    status: number,
    headers: ResponseHeaders,
    body: Frame | undefined,
    isRefusal: boolean,
  ): void;
  beginEvents(headers: ResponseHeaders): void;
  write(event: Frame): void;
  /** Ends the events, once they have gone. */
  end(): void;
  destroy(): void;
}
