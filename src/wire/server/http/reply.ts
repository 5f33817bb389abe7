import {
  expectedError,
  internalError,
  type MessageError,
} from '../../../core/messages/message-error';
import type { MessageResponse } from '../../../core/messages/response';
import type { BatchOutlet } from '../../calls/batch';
import type { Codec } from '../../calls/codec';
import type { Channel } from '../../calls/outgoing-streams';
import { copyOf, dropPromise, type Frame } from '../../framing/framing';
import type { IncomingMessage } from '../../protocol';
import { EVENT_STREAM, eventOf } from '../../transports/event-stream';
import type { Place } from '../admission/place';
import { contentTypeOf, type Refusal } from '../admission/refusal';
import type { HttpPort, ResponseHeaders } from './port';

/** The last asks a proxy such as nginx to pass each event on at once. */
const EVENT_HEADERS = {
  'content-type': EVENT_STREAM,
  'cache-control': 'no-cache, no-transform',
  'x-accel-buffering': 'no',
};

/** The one response to a request: a refusal, an answer, or a stream of events. */
export class HttpReply implements BatchOutlet, Channel {
  stage: 'due' | 'streaming' | 'given' = 'due';
  /** Whether its reader asked for a window, and so means to set the pace. */
  isPaced = false;
  /** Those that every kind of response bears. */
  readonly headers: ResponseHeaders = {};
  readonly #port: HttpPort;
  readonly #place: Place;
  #batchBytes = 0;

  constructor(port: HttpPort, place: Place) {
    this.#port = port;
    this.#place = place;
  }

  get isOpen(): boolean {
    return this.stage !== 'given';
  }

  get isBackedUp(): boolean {
    return this.isOpen && this.#port.isBackedUp;
  }

  get heldBytes(): number {
    return this.#port.unsentBytes + this.#batchBytes;
  }

  refuse(refused: Refusal): void {
    if (this.stage === 'streaming') return this.#port.destroy();
    if (!this.isOpen) return;
    const { headers, body } = this.#place.refusalReply(refused);
    this.#respond(refused.status, { ...this.headers, ...headers }, body, true);
  }

  fail(error: unknown): void {
    this.#place.codec?.endpoint.report(error);
    this.refuse({ status: 500, error: internalError(error) });
  }

  reply(frame: Frame | undefined, response?: MessageResponse): void {
    if (!this.isOpen) return response?.ok === false ? this.logLoss(response.error) : undefined;
    if (this.stage === 'streaming') {
      if (frame !== undefined) this.write(eventOf(frame));
      this.stage = 'given';
      return this.#port.end();
    }
    const { protocol } = this.#place.codec as Codec;
    let status = frame === undefined ? 204 : 200;
    try {
      if (response && protocol.status) status = protocol.status(response);
      dropPromise(status);
      if (!(Number.isInteger(status) && status >= 200 && status <= 599))
        throw new RangeError("The protocol's status gave no HTTP status.");
    } catch (error) {
      return this.fail(error);
    }
    if (frame !== undefined) {
      this.headers['content-type'] = contentTypeOf(protocol, frame);
      this.headers['content-length'] = `${Buffer.byteLength(frame)}`;
    }
    this.#respond(status, this.headers, frame && copyOf(frame), false);
  }

  /** A delivery has failed, and its sender is no longer there to try again. */
  logLoss({ code, message }: MessageError): void {
    const { codec } = this.#place;
    if (codec?.protocol.outlastsSender)
      codec.refused(
        expectedError(code, `A delivery failed, and its sender has left: ${message}`),
        'delivery',
      );
  }

  /** Answers a request that carries no message. */
  acknowledge(): void {
    this.#respond(204, this.headers, undefined, false);
  }

  /** The client has gone, so nothing more is written. */
  close(): void {
    this.stage = 'given';
  }

  hold(bytes: number): void {
    this.#batchBytes += bytes;
    this.#place.weigh();
  }

  /** No credit can come, so no window holds: the socket's own back-pressure serves. */
  openStream(asked: IncomingMessage['window']): undefined {
    if (!this.isOpen) return;
    this.isPaced = asked !== undefined;
    this.stage = 'streaming';
    this.#port.beginEvents({ ...this.headers, ...EVENT_HEADERS });
  }

  wrap(frame: Frame): Frame {
    return eventOf(frame);
  }

  write(event: Frame): void {
    if (!this.isOpen) return;
    this.#port.write(event);
    if (this.#port.isBackedUp) this.#place.weigh();
  }

  #respond(
    status: number,
    headers: ResponseHeaders,
    body: Frame | undefined,
    isRefusal: boolean,
  ): void {
    this.stage = 'given';
    this.#port.respond(status, headers, body, isRefusal);
    if (this.#port.isBackedUp) this.#place.weigh();
  }
}
