import type { Cancellation } from '../../core/cancellation';
import { expectedError, type MessageError } from '../../core/messages/message-error';
import { describeCause } from '../../core/registry/startup-error';
import { Codec } from '../calls/codec';
import type { Endpoint } from '../calls/endpoint';
import type { Link } from '../connection/link';
import type { Bytes, Frame } from '../framing/framing';
import { decodeUtf8, isRecord } from '../json';
import { CONNECTION_LIMITS, type ConnectionLimits } from '../limits';
import { responseFromJson } from '../plain-response';
import type { Peer } from '../protocol';
import { checkedOption, protocolFor } from '../protocols/choose';
import type { ClientOptions } from './options';
import { cannotConnect, serverAt, type Destination } from './server-address';

/** A link whose silence can be watched for. */
export interface ClientLink extends Link {
  /** Grows whenever the server shows that it is there. */
  readonly signsOfLife: number;
  /** The transport's own ping, for a protocol that has none. */
  ping?(): void;
}

/** One try to connect. */
export interface Attempt extends Destination {
  readonly options: ClientOptions;
  readonly peer: Peer;
  readonly limits: ConnectionLimits;
  /** Made when first asked for, so set the peer's subprotocol before. */
  readonly codec: Codec;
  succeed(makeLink: () => ClientLink): void;
  /** A `MessageError` is the server's own refusal. */
  fail(reason: string | MessageError): void;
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
  { options, endpoint }: { options: ClientOptions; endpoint: Endpoint },
  stop: Cancellation,
  onLink: (link: ClientLink, codec: Codec) => void,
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
    const fail = (reason: string | MessageError): void => {
      if (isOver) return;
      finish();
      giveUp?.();
      reject(cannotConnect(url, reason));
    };
    const onStop = (): void => fail('The client has closed');
    const attempt: Attempt = {
      url,
      headers,
      options,
      peer,
      limits: endpoint.limits,
      get codec(): Codec {
        return (codec ??= new Codec(endpoint, protocolFor(option, peer), peer));
      },
      fail,
      succeed(makeLink): void {
        if (isOver) return;
        finish();
        try {
          onLink(makeLink(), attempt.codec);
          resolve();
        } catch (error) {
          giveUp?.();
          reject(cannotConnect(url, describeCause(error)));
        }
      },
    };
    const timer = setTimeout(
      () => fail(`No answer came within ${options.timeout} ms`),
      options.timeout,
    );
    stop.listen(onStop);
    try {
      if (!isOver) giveUp = dial(attempt);
    } catch (error) {
      fail(describeCause(error));
    }
  });
}
