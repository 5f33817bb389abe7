import { closeTimeout, finishesWithin } from '../../core/deadline';
import { backendOf } from '../../core/dispatch/backend';
import { entry } from '../../core/entry';
import type { CallOptions } from '../../core/messages/connection';
import { checkedId, type PayloadOf, type Target } from '../../core/messages/definition';
import {
  createDispatcher,
  type CloseOptions,
  type PayloadArguments,
  type StreamingDispatcher,
} from '../../core/messages/dispatcher';
import type { Id } from '../../core/messages/id';
import { expectedError } from '../../core/messages/message-error';
import { dispatcherClosed } from '../../core/messages/refusals';
import { failure, type MessageResponse } from '../../core/messages/response';
import { checkCallOptions, checkOptions } from '../../core/options';
import { reporter, runReported, throttled, warning, type Report } from '../../core/report';
import { StreamReader } from '../../core/streams/stream-reader';
import { CALL_OPTIONS } from '../connection/handle';
import type { Endpoint } from '../connection/link';
import { CONNECTION_LIMITS, DEFAULT_MESSAGE_BYTES, MOST_DEPTH, withLimits } from '../limits';
import { responseFromJson, unreadableReply } from '../plain-response';
import { jsonRpc } from '../protocols/json-rpc';
import type { ConnectionStatus } from '../remote-calls';
import type { Dial } from './dial';
import { CONNECT_OPTIONS, type Address, type ConnectOptions } from './options';
import { Reconnector } from './reconnector';

/** A `Dispatcher` whose handlers run in another process. */
export interface Client extends StreamingDispatcher {
  readonly status: ConnectionStatus;
  /** Receives what the server pushes. Returns a function that stops that. */
  on<T extends Target>(id: T, listener: (payload: PayloadOf<T>) => unknown): () => void;
  /** Sends a message that gets no answer. Returns false if the connection cannot take it. */
  notify<T extends Target>(id: T, ...payload: PayloadArguments<T, []>): boolean;
}

type PushListener = (payload: never) => unknown;

/** The listeners of `client.on`. */
class Pushes {
  readonly #listeners = new Map<string, Set<PushListener>>();
  readonly #report: Report;
  /** A server may push as it accepts, before the caller of `connect` has had its turn to listen. */
  #early: [Id, unknown][] | undefined = [];

  constructor(report: Report) {
    this.#report = report;
  }

  listen(id: Id, listener: PushListener): () => void {
    const all = entry(this.#listeners, String(id), () => new Set()).add(listener);
    return () => void all.delete(listener);
  }

  tell(id: Id, payload: unknown): void {
    if (this.#early) return void this.#early.push([id, payload]);
    for (const listener of [...(this.#listeners.get(String(id)) ?? [])]) {
      runReported(() => listener(payload as never), this.#report);
    }
  }

  readonly release = (): void => {
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const push of early) this.tell(...push);
  };

  /** Ahead of any answer, so that a push that was sent first is seen first. */
  releaseSoon(): void {
    if (this.#early) queueMicrotask(this.release);
  }
}

function listenersResponses(response: MessageResponse): MessageResponse[] {
  if (!response.ok) return [response];
  return Array.isArray(response.value) ? response.value.map(responseFromJson) : [unreadableReply()];
}

export async function connectWith(
  dials: Record<string, Dial>,
  address: Address,
  options: ConnectOptions,
): Promise<Client> {
  const report = reporter(options.onError);
  checkOptions('connect', options, CONNECT_OPTIONS, report);
  const { maxMessageBytes, timeout } = withLimits(
    { maxMessageBytes: DEFAULT_MESSAGE_BYTES, timeout: 30_000, pingInterval: 1 },
    options,
  );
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
  const protocol = options.protocol ?? jsonRpc();
  const line = new Reconnector(
    dials,
    address,
    { ...options, maxMessageBytes, timeout, protocol },
    endpoint,
  );
  await line.open();
  setTimeout(pushes.release).unref?.();
  const transport = line.connection?.peer.transport;
  if ((transport === 'tcp' || transport === 'stdio') && (options.headers || options.subprotocols)) {
    report(warning(`No headers or subprotocols travel on ${transport}: sign in with a message.`));
  }

  let closing: Promise<void> | undefined;
  const absent = (): MessageResponse => (closing ? dispatcherClosed() : failure(line.absence));
  const call = (
    id: unknown,
    payload: unknown,
    given?: CallOptions,
    verb?: 'publish',
  ): Promise<MessageResponse> => {
    if (given) checkCallOptions(verb ?? 'dispatch', given, CALL_OPTIONS, report);
    pushes.releaseSoon();
    return line.connection?.caller.call(id, payload, given, verb) ?? Promise.resolve(absent());
  };
  const stream = (id: unknown, payload: unknown, given?: CallOptions): StreamReader => {
    checkCallOptions('stream', given, ['meta', 'signal'], report);
    return new StreamReader((reader) => {
      pushes.releaseSoon();
      if (line.connection) return line.connection.caller.open(reader, id, payload, given);
      reader.end(absent());
      return { onTaken: () => undefined, cancel: () => undefined };
    }, given?.signal);
  };
  const hangUp = async (patience: number): Promise<void> => {
    const { connection } = line;
    const delivered = connection?.link.exchanges?.delivered?.();
    await Promise.all([
      connection?.caller.calls.close({ timeout: patience }),
      delivered && finishesWithin(delivered, patience),
    ]);
    line.stop();
    connection?.ending.finish(
      expectedError('UNAVAILABLE', 'The client is closing'),
      Math.min(patience, timeout),
    );
  };
  const close = async (given?: CloseOptions): Promise<void> => {
    const patience = closeTimeout(given, report);
    const deadline = performance.now() + patience;
    closing ??= hangUp(patience);
    const asking = endpoint.backend?.callers(closing);
    await closing;
    // Its controllers may be closed next, so they finish first. But no handler can wait for itself.
    if ((await asking)?.size === 0)
      await finishesWithin(line.announced, Math.max(deadline - performance.now(), 0));
  };
  return {
    ...createDispatcher({
      dispatch: (id, payload, given) => call(id, payload, given),
      publish: (id, payload, given) => call(id, payload, given, 'publish').then(listenersResponses),
      stream,
      close,
    }),
    get status(): ConnectionStatus {
      return line.status;
    },
    on(target, listener): () => void {
      const id = checkedId('on', target);
      if (transport === 'http') throw new TypeError('HTTP carries no pushes: connect by ws://.');
      return pushes.listen(id, listener);
    },
    notify(target: unknown, payload?: unknown): boolean {
      const id = checkedId('notify', target);
      return !closing && (line.connection?.caller.push(id, payload) ?? false);
    },
  };
}
