import { closeTimeout, Deadline } from '../../core/deadline';
import { backendOf } from '../../core/dispatch/backend';
import type { CallOptions } from '../../core/messages/connection';
import { checkedId, type PayloadOf, type Target } from '../../core/messages/definition';
import {
  createDispatcher,
  type PayloadArguments,
  type StreamingDispatcher,
} from '../../core/messages/dispatcher';
import type { MessageResponse } from '../../core/messages/response';
import { checkCallOptions, checkOptions } from '../../core/options';
import { reporter, throttled, warning } from '../../core/report';
import { StreamReader } from '../../core/streams/stream-reader';
import { transportOf } from '../address';
import { CALL_OPTIONS } from '../calls/caller';
import type { Endpoint } from '../calls/endpoint';
import type { MakeHandlers } from '../connection/connection';
import { CONNECTION_LIMITS, DEFAULT_MESSAGE_BYTES, MOST_DEPTH, withLimits } from '../limits';
import { responseFromJson, unreadableReply } from '../plain-response';
import type { Protocol } from '../protocol';
import type { ConnectionStatus } from '../remote-calls';
import type { Dial } from './dial';
import { HttpUplink } from './http-uplink';
import { CONNECT_OPTIONS, type Address, type ConnectOptions } from './options';
import type { Poster } from './poster';
import { Pushes } from './pushes';
import { Reconnector } from './reconnector';
import { ServerAddress } from './server-address';
import { Status, type Uplink } from './uplink';

/** A `Dispatcher` whose handlers run in another process. */
export interface Client extends StreamingDispatcher {
  readonly status: ConnectionStatus;
  /** Receives what the server pushes. Returns a function that stops that. */
  on<T extends Target>(id: T, listener: (payload: PayloadOf<T>) => unknown): () => void;
  /** Sends a message that gets no answer. Returns false if the connection cannot take it. */
  notify<T extends Target>(id: T, ...payload: PayloadArguments<T, []>): boolean;
}

function listenersResponses(response: MessageResponse): MessageResponse[] {
  if (!response.ok) return [response];
  return Array.isArray(response.value) ? response.value.map(responseFromJson) : [unreadableReply()];
}

/** What a client needs more of if it has a `front`. */
export interface Equipment {
  readonly defaultProtocol: () => Protocol;
  readonly makeHandlers?: MakeHandlers;
}

/** The ways to a server that a platform has. */
export interface Platform extends Equipment {
  readonly dials: Record<string, Dial>;
  readonly http: Poster;
}

/** A client's close: it waits for its calls, hands over its notifications, and hangs up. */
function closerOf(uplink: Uplink, { backend, report }: Endpoint): Client['close'] {
  const deadline = new Deadline();
  let closing: { hungUp: Promise<unknown>; ended: Promise<void> } | undefined;
  const begin = (): NonNullable<typeof closing> => {
    void deadline.passed.then(() => uplink.caller.close(0));
    const hungUp = Promise.all([
      uplink.caller.close(Infinity),
      deadline.isMetBy(uplink.handedOver()),
    ]);
    return {
      hungUp,
      ended: hungUp.then(() => uplink.close(deadline)).then(() => deadline.clear()),
    };
  };
  return async (options) => {
    deadline.within(closeTimeout(options, report));
    const { hungUp, ended } = (closing ??= begin());
    const callers = await backend?.callers(hungUp);
    // Its controllers may be closed next, so they finish first. But no handler can wait for itself.
    await (callers?.size ? hungUp : ended);
  };
}

function clientOver(uplink: Uplink, endpoint: Endpoint, status: Status, pushes: Pushes): Client {
  const { report } = endpoint;
  const { caller } = uplink;
  const call = (
    id: unknown,
    payload: unknown,
    callOptions?: CallOptions,
    verb?: 'publish',
  ): Promise<MessageResponse> => {
    if (callOptions) checkCallOptions(verb ?? 'dispatch', callOptions, CALL_OPTIONS, report);
    return pushes.aheadOf(caller.call(id, payload, callOptions, verb));
  };
  const stream = (id: unknown, payload: unknown, callOptions?: CallOptions): StreamReader => {
    checkCallOptions('stream', callOptions, ['meta', 'signal'], report);
    return new StreamReader((reader) => {
      pushes.releaseSoon();
      return caller.open(reader, id, payload, callOptions);
    }, callOptions?.signal);
  };
  return {
    ...createDispatcher({
      dispatch: (id, payload, callOptions) => call(id, payload, callOptions),
      publish: (id, payload, callOptions) =>
        call(id, payload, callOptions, 'publish').then(listenersResponses),
      stream,
      close: closerOf(uplink, endpoint),
    }),
    get status(): ConnectionStatus {
      return status.value;
    },
    on(target, listener): () => void {
      const id = checkedId('on', target);
      if (uplink instanceof HttpUplink)
        throw new TypeError('HTTP carries no pushes: connect by ws://.');
      return pushes.listen(id, listener);
    },
    notify(target: unknown, payload?: unknown): boolean {
      const id = checkedId('notify', target);
      return !caller.isClosed && caller.notify(id, payload);
    },
  };
}

export async function connectWith(
  { dials, http, defaultProtocol, makeHandlers }: Platform,
  address: Address,
  given: ConnectOptions,
): Promise<Client> {
  const report = reporter(given.onError);
  checkOptions('connect', given, CONNECT_OPTIONS, report);
  const { maxMessageBytes, timeout } = withLimits(
    { maxMessageBytes: DEFAULT_MESSAGE_BYTES, timeout: 30_000, pingInterval: 1 },
    { ...given, pingInterval: given.pingInterval === false ? undefined : given.pingInterval },
  );
  const options = {
    ...given,
    maxMessageBytes,
    timeout,
    protocol: given.protocol ?? defaultProtocol(),
    makeHandlers: given.front && makeHandlers,
  };
  const pushes = new Pushes(report);
  const endpoint: Endpoint = {
    backend: options.front && backendOf(options.front),
    limits: { ...CONNECTION_LIMITS, maxMessageBytes, maxDepth: MOST_DEPTH },
    isOrdered: false,
    timeout,
    report,
    warn: throttled(report),
    meta: options.meta,
    onMessage: (id, payload) => pushes.tell(id, payload),
  };
  if (given.front && !makeHandlers)
    throw new TypeError('The front comes from another copy of pigeonhole: bundle only one.');
  const status = new Status(
    options.onStatus,
    (resumed) => given.onConnect?.({ client, resumed }),
    report,
  );
  const target = new ServerAddress(address, options, [...Object.keys(dials), 'http', 'https']);
  const first = await target.askInTime();
  const transport = transportOf(first.url);
  const uplink: Uplink =
    transport === 'http'
      ? new HttpUplink(http, target, first, options, endpoint, status)
      : new Reconnector(dials, target, options, endpoint, status);
  const client = clientOver(uplink, endpoint, status, pushes);
  await uplink.open?.(first);
  if (transport !== 'ws' && transport !== 'http' && (options.headers || options.subprotocols))
    report(warning(`No headers or subprotocols travel on ${transport}: sign in with a message.`));
  pushes.onHandover();
  return client;
}
