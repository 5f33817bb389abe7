import { idOf, type PayloadOf, type Target } from '../../core/definition';
import { createDispatcher, type CloseOptions, type Dispatcher } from '../../core/dispatcher';
import { isId, show } from '../../core/id';
import { reporter, runReported } from '../../core/report';
import { failure, success, type MessageResponse } from '../../core/response';
import { parseAddress } from '../rpc/address';
import { callText, DISPATCH, errorFromRpc } from '../rpc/envelope';
import { isLargerThan, isRecord } from '../rpc/json';
import { DEFAULT_MESSAGE_BYTES, withLimits } from '../rpc/limit-options';
import { RemoteCalls, type ConnectionStatus, type Transmit } from '../rpc/remote-calls';
import { responseFromJson, tooLarge, unreadableReply } from '../rpc/wire-response';
import { Line } from './line';
import type { ConnectOptions, Transport } from './link';

/** A `Dispatcher` whose handlers run in another process. */
export interface Client extends Dispatcher {
  readonly status: ConnectionStatus;
  /** Receives what the server pushes with `session.notify`. Returns a function that stops that. */
  on<T extends Target>(id: T, listener: (payload: PayloadOf<T>) => unknown): () => void;
}

type PushListener = (payload: never) => unknown;

function parse(text: string): Record<string, unknown> {
  try {
    const parsed: unknown = JSON.parse(text);
    return isRecord(parsed) ? parsed : {};
  } catch {
    return {};
  }
}

function responseIn(reply: Record<string, unknown>): MessageResponse {
  if (isRecord(reply.error)) return failure(errorFromRpc(reply.error));
  return 'result' in reply ? success(reply.result) : unreadableReply();
}

function listenersResponses(response: MessageResponse): MessageResponse[] {
  if (!response.ok) return [response];
  return Array.isArray(response.value) ? response.value.map(responseFromJson) : [unreadableReply()];
}

export async function connectWith(
  transports: Record<string, Transport>,
  address: string | URL,
  options: ConnectOptions,
): Promise<Client> {
  const url = parseAddress(address, Object.keys(transports));
  const transport = transports[url.protocol.slice(0, -1)] as Transport;
  const { maxMessageBytes } = withLimits({ maxMessageBytes: DEFAULT_MESSAGE_BYTES }, options);
  const report = reporter(options.onError);
  const listeners = new Map<string, Set<PushListener>>();
  const calls = new RemoteCalls(options, (number) => line.cancel(number));

  const receivePush = ({ method, params }: Record<string, unknown>): void => {
    const { id, payload } =
      method === DISPATCH && isRecord(params) ? params : { id: method, payload: params };
    for (const listener of [...((isId(id) && listeners.get(String(id))) || [])]) {
      runReported(() => listener(payload as never), report);
    }
  };
  const line: Line = new Line(
    url,
    transport,
    { ...options, maxMessageBytes, timeout: calls.timeout },
    {
      message: (text, knownNumber) => {
        const message = parse(text);
        const number = knownNumber ?? message.id;
        if (knownNumber === undefined && 'method' in message) receivePush(message);
        else if (typeof number === 'number') calls.settle(number, responseIn(message));
        else if (isRecord(message.error)) line.farewell = errorFromRpc(message.error);
      },
      failed: (number, error) => calls.settle(number, failure(error)),
      dropped: (error) => calls.settleAll(failure(error)),
      status: (status) => {
        // With no link to come, nothing may keep the process alive.
        if (status === 'closed') void calls.close({ timeout: 0 });
        runReported(() => options.onStatus?.(status), report);
      },
    },
  );
  await line.open();

  const transmitter =
    (isEvent: boolean): Transmit =>
    (message, number) => {
      const text = callText(message, number, isEvent);
      if (isLargerThan(text, maxMessageBytes)) throw tooLarge('message', maxMessageBytes);
      line.send(text, number);
    };
  const [sendCall, sendEvent] = [transmitter(false), transmitter(true)];
  let closing: Promise<void> | undefined;
  return {
    ...createDispatcher({
      dispatch: (id, payload, callOptions) => calls.start(id, payload, callOptions, sendCall),
      publish: (id, payload, callOptions) =>
        calls.start(id, payload, callOptions, sendEvent).then(listenersResponses),
      close: (closeOptions?: CloseOptions) =>
        (closing ??= calls.close(closeOptions).finally(() => line.close())),
    }),
    get status(): ConnectionStatus {
      return line.status;
    },
    on(target, listener): () => void {
      const id = idOf(target);
      if (!isId(id)) throw new TypeError(`on got the id ${show(id)}: give a valid one.`);
      if (!transport.canPush) throw new TypeError('HTTP carries no pushes: connect by ws://.');
      const all = listeners.get(String(id)) ?? new Set();
      listeners.set(String(id), all.add(listener));
      return () => void all.delete(listener);
    },
  };
}
