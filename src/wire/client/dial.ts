import type { Cancellation } from '../../core/cancellation';
import { expectedError, type MessageError } from '../../core/messages/message-error';
import { describeCause } from '../../core/messages/cause';
import { Codec } from '../calls/codec';
import type { Endpoint } from '../calls/endpoint';
import type { Link } from '../connection/link';
import type { Bytes, Frame } from '../framing/framing';
import { decodeUtf8, isRecord } from '../json';
import { CONNECTION_LIMITS, type ConnectionLimits } from '../limits';
import { responseFromJson } from '../plain-response';
import type { Peer } from '../protocol';
import { checkedOption, protocolFor } from '../protocols/choose';
import { RETURNING, type Offer } from '../resume-words';
import type { ClientOptions } from './options';
import { cannotConnect, serverAt, type Destination } from './server-address';

/** A link whose silence can be watched for. */
export interface ClientLink extends Link {
  /** Grows whenever the server shows that it is there. */
  readonly signsOfLife: number;
  /** The transport's own ping, for a protocol that has none. */
  ping?(): void;
  /** A page can set no header, and sees nothing of a frame until it is whole. */
  readonly isPage?: boolean;
}

/** A client that asks for its connection back. */
export interface Returning {
  /** What this try may take. A silent one must not use up the time in which the server waits. */
  readonly timeout: number;
  onTimeout(): void;
  /** Sends the first frame. Then it fails the attempt, or gives the server's answer. */
  greet(socket: ClientLink, attempt: Attempt, onOffer: (offer: Offer) => void): void;
}

/** One try to connect. */
export interface Attempt extends Destination {
  readonly options: ClientOptions;
  readonly peer: Peer;
  readonly limits: ConnectionLimits;
  /** The WebSocket subprotocols to offer. */
  readonly subprotocols: string[];
  /** Made when first asked for, so set the peer's subprotocol before. */
  readonly codec: Codec;
  succeed(makeLink: () => ClientLink): void;
  /** A `MessageError` is the server's own refusal. */
  readonly fail: (reason: string | MessageError) => void;
}

/** Starts an attempt, and returns a function that gives it up. */
export type Dial = (attempt: Attempt) => () => void;

/** A decoder on Node is promised a `Buffer`. */
export function bytesOf(frame: Frame): Bytes {
  const { Buffer } = globalThis;
  if (typeof frame === 'string') return Buffer?.from(frame) ?? new TextEncoder().encode(frame);
  return Buffer?.from(frame.buffer, frame.byteOffset, frame.length) ?? frame;
}

/** A goodbye names no call, so it is never a handler's answer. */
export function goodbyeIn(body: Frame, { protocol, peer }: Codec): MessageError | undefined {
  try {
    const decoded = protocol.goodbye && protocol.decode(bytesOf(body), peer, CONNECTION_LIMITS);
    return decoded && 'goodbye' in decoded ? decoded.goodbye : undefined;
  } catch {
    return undefined; // Some other server answered.
  }
}

/** Our server says why it refuses in the body: in its protocol if that has a way, or else as JSON. */
export function refusalIn(body: Frame, codec: Codec): MessageError | undefined {
  const goodbye = goodbyeIn(body, codec);
  try {
    const plain: unknown = goodbye ?? JSON.parse(decodeUtf8(bytesOf(body)) ?? '');
    const response = isRecord(plain) && plain.ok === false ? responseFromJson(plain) : undefined;
    return response?.ok === false ? response.error : goodbye;
  } catch {
    return undefined;
  }
}

export function agreeOn(subprotocol: string, peer: Peer): void {
  if (subprotocol && subprotocol !== RETURNING) peer.subprotocol = subprotocol;
}

export function unexpectedStatus(status: number | undefined): MessageError {
  return expectedError('UNAVAILABLE', `The server answered with HTTP status ${status}`);
}

/**
 * Makes one try. `onLink` runs as the link opens, so that no frame is missed, and may throw to fail
 * the try. Rejects with a `MessageError` if it cannot connect, and with any other for a mistake.
 */
export function tryToConnect(
  dial: Dial,
  { url, headers }: Destination,
  {
    options,
    endpoint,
    returning,
  }: { options: ClientOptions; endpoint: Endpoint; returning: Returning | undefined },
  stop: Cancellation,
  onLink: (link: ClientLink, codec: Codec, offer?: Offer) => void,
): Promise<void> {
  const peer = serverAt(url);
  const option = checkedOption(options.protocol, peer.transport);
  return new Promise((resolve, reject) => {
    let [codec, giveUp, isOver]: [Codec?, (() => void)?, boolean?] = [];
    const finish = (): void => {
      isOver = true;
      clearTimeout(timer);
      stop.unlisten(onStop);
    };
    const giveUpFor = (reason: string | MessageError): void => {
      finish();
      giveUp?.();
      reject(cannotConnect(url, reason));
    };
    const fail = (reason: string | MessageError): void => (isOver ? undefined : giveUpFor(reason));
    const onStop = (): void => fail('The client has closed');
    const open = (link: ClientLink, offer?: Offer): void => {
      finish();
      onLink(link, attempt.codec, offer);
      resolve();
    };
    const step = (take: () => void): void => {
      try {
        if (!isOver) take();
      } catch (error) {
        giveUpFor(describeCause(error));
      }
    };
    const attempt: Attempt = {
      url,
      headers,
      options,
      peer,
      limits: endpoint.limits,
      subprotocols: [...(options.subprotocols ?? []), ...(returning ? [RETURNING] : [])],
      get codec(): Codec {
        return (codec ??= new Codec(endpoint, protocolFor(option, peer), peer));
      },
      fail,
      succeed: (makeLink) =>
        step(() => {
          const link = makeLink();
          if (!returning) open(link);
          else returning.greet(link, attempt, (offer) => step(() => open(link, offer)));
        }),
    };
    const timeout = Math.min(options.timeout, returning?.timeout ?? Infinity);
    const timer = setTimeout(() => {
      returning?.onTimeout();
      fail(`No answer came within ${timeout} ms`);
    }, timeout);
    stop.listen(onStop);
    step(() => (giveUp = dial(attempt)));
  });
}
