import { failure } from '../../core/messages/response';
import { describeCause } from '../../core/messages/cause';
import { Caller, type Carrier, type SentCall } from '../calls/caller';
import { OUT_OF_TIME } from '../calls/closing';
import { Codec } from '../calls/codec';
import type { Endpoint } from '../calls/endpoint';
import type { Frame } from '../framing/framing';
import { unreadableReply } from '../plain-response';
import type { OutgoingMessage } from '../protocol';
import { checkedOption, protocolFor } from '../protocols/choose';
import { EVENT_STREAM } from '../transports/event-stream';
import { HttpCall, type HttpRoute } from './http-call';
import { HttpNotifications } from './http-notifications';
import type { ClientOptions } from './options';
import { withoutCredentials, type Posted, type Poster } from './poster';
import { cannotConnect, serverAt, type Destination, type ServerAddress } from './server-address';
import { pausesOf } from './tries';
import type { Status, Uplink } from './uplink';

/** Each message is a POST of its own, so there is no connection to open or to lose. */
export class HttpUplink implements Uplink, Carrier, HttpRoute {
  readonly caller: Caller;
  readonly codec: Codec;
  retries: boolean;
  readonly #poster: Poster;
  readonly #address: ServerAddress;
  readonly #options: ClientOptions;
  readonly #status: Status;
  readonly #notifications: HttpNotifications;

  /** Throws for options that HTTP cannot follow. */
  constructor(
    poster: Poster,
    address: ServerAddress,
    { url }: Destination,
    options: ClientOptions,
    endpoint: Endpoint,
    status: Status,
  ) {
    const peer = serverAt(url);
    const option = checkedOption(options.protocol, 'http');
    const { front, onConnect, pingInterval, subprotocols } = options;
    const misfit = Object.entries({ front, onConnect, pingInterval, subprotocols }).find(
      ([, value]) => value,
    );
    if (misfit)
      throw cannotConnect(
        url,
        `HTTP has no lasting connection, which ${misfit[0]} needs: connect by ws://`,
      );
    try {
      poster.check?.({ url, options });
      this.codec = new Codec(endpoint, protocolFor(option, peer), peer);
    } catch (error) {
      throw cannotConnect(url, describeCause(error));
    }
    this.caller = new Caller(endpoint, this);
    this.#notifications = new HttpNotifications(endpoint);
    this.retries = pausesOf(options, endpoint.report) !== undefined;
    this.#poster = poster;
    this.#address = address;
    this.#options = options;
    this.#status = status;
    status.tell('connected');
  }

  get takesTrace(): boolean {
    return this.codec.takesTrace(true);
  }

  send(message: OutgoingMessage, timeout: number): SentCall {
    const call = new HttpCall(this, message);
    void call
      .run(this.#encode(message) as Frame, timeout)
      .then((problem) => this.caller.fail([call], problem ? failure(problem) : unreadableReply()));
    return call;
  }

  push(message: OutgoingMessage): boolean {
    const [frame, { timeout }] = [this.#encode(message), this.#options];
    if (frame === undefined) return false;
    const post = async (): Promise<void> => {
      const call = new HttpCall(this, message);
      const timer = setTimeout(() => call.cancel(), timeout);
      const problem = await call.run(frame, timeout);
      clearTimeout(timer);
      if (problem) this.codec.endpoint.report(problem);
    };
    return this.#notifications.add({ bytes: frame.length, post });
  }

  async post(
    frame: Frame,
    { verb }: OutgoingMessage,
    signal: AbortSignal,
    timeout: number,
  ): Promise<Posted> {
    const { url, headers: given } = await this.#address.ask(['http', 'https']);
    const headers = new Headers(given);
    headers.set('content-type', this.codec.protocol.contentType ?? 'application/octet-stream');
    if (verb === 'stream') headers.set('accept', EVENT_STREAM);
    const options = { ...this.#options, timeout };
    return this.#poster.post(withoutCredentials(url, headers), headers, frame, signal, options);
  }

  handedOver(): Promise<unknown> {
    return this.#notifications.ended();
  }

  close(): Promise<void> {
    this.retries = false;
    this.#notifications.drop(OUT_OF_TIME);
    this.#status.tell('closed');
    return Promise.resolve();
  }

  #encode(message: OutgoingMessage): Frame | undefined {
    try {
      return this.codec.message(message);
    } catch (error) {
      return void this.codec.failedToSend(message, error);
    }
  }
}
