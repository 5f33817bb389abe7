import type { ItemOf, PayloadOf, ResultOf, Target } from './definition';
import { show } from './id';
import type { MessageResponse } from './response';

export interface DispatchOptions {
  /** Strings that travel with the message, as `context.meta`. */
  meta?: Readonly<Record<string, string>> | undefined;
  /** Aborting it answers `CANCELLED` and aborts `context.signal`. */
  signal?: AbortSignal | undefined;
}

export function isMeta(value: unknown): value is Record<string, string> {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false;
  return Object.values(value).every((each) => typeof each === 'string');
}

export interface DispatchAllOptions extends DispatchOptions {
  /** How many messages run at once. The default is 1: each waits for the one before. */
  concurrency?: number | undefined;
}

export interface CloseOptions {
  /** Milliseconds to wait for running messages. The default is 30,000; `Infinity` is allowed. */
  timeout?: number | undefined;
}

/** The payload may be left out only where the message's type allows it. */
export type PayloadArguments<T, Rest extends unknown[]> =
  undefined extends PayloadOf<T>
    ? [payload?: PayloadOf<T>, ...rest: Rest]
    : [payload: PayloadOf<T>, ...rest: Rest];

export interface Message {
  id: Target;
  payload?: unknown;
}
export type CheckedMessages<M extends readonly Message[]> = M & {
  [I in keyof M]: undefined extends PayloadOf<M[I]['id']>
    ? { payload?: PayloadOf<M[I]['id']> }
    : { payload: PayloadOf<M[I]['id']> };
};
export type Responses<M extends readonly Message[]> = {
  -readonly [I in keyof M]: MessageResponse<ResultOf<M[I]['id']>>;
};

/** Sends messages. A `FrontController` is one, and so is every client. */
export interface Dispatcher {
  /** Sends one message to its handler. Never throws and never rejects. */
  dispatch<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: DispatchOptions]>
  ): Promise<MessageResponse<ResultOf<T>>>;
  /** One response for each message, in order. A failure stops no other. */
  dispatchAll<M extends readonly Message[] | []>(
    messages: CheckedMessages<M>,
    options?: DispatchAllOptions,
  ): Promise<Responses<M>>;
  /** Runs each listener of the id, and resolves to their responses. */
  publish<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: DispatchOptions]>
  ): Promise<MessageResponse[]>;
  /** Refuses new messages and waits for running ones. */
  close(options?: CloseOptions): Promise<void>;
}

/** Every dispatcher of this package. One written by hand need not have `stream`. */
export interface StreamingDispatcher extends Dispatcher {
  /** Gives a response for each item, as fast as they are read. A failure is the last. Never throws. */
  stream<T extends Target>(
    id: T,
    ...rest: PayloadArguments<T, [options?: DispatchOptions]>
  ): AsyncIterableIterator<MessageResponse<ItemOf<T>>>;
}

type Verb<Answer> = (id: unknown, payload?: unknown, options?: DispatchOptions) => Answer;

/** Completes a dispatcher from its untyped verbs. */
export function createDispatcher(verbs: {
  dispatch: Verb<Promise<MessageResponse>>;
  publish: Verb<Promise<MessageResponse[]>>;
  stream: Verb<AsyncIterableIterator<MessageResponse>>;
  close: Dispatcher['close'];
}): StreamingDispatcher {
  const dispatchAll = (messages: readonly Message[], options?: DispatchAllOptions): unknown =>
    dispatchEach(verbs.dispatch, messages, options);
  return { ...verbs, dispatchAll } as StreamingDispatcher;
}

export async function dispatchEach(
  dispatch: Verb<Promise<MessageResponse>>,
  messages: readonly (Message | undefined)[],
  options: DispatchAllOptions = {},
): Promise<MessageResponse[]> {
  const { concurrency = 1 } = options;
  // The rest goes to each message. A spread would miss getters, as a handler's context has them.
  const hidden = { concurrency: { value: undefined, enumerable: false } };
  const shared =
    'concurrency' in options ? (Object.create(options, hidden) as DispatchOptions) : options;
  if (!(Number.isInteger(concurrency) || concurrency === Infinity) || concurrency < 1) {
    throw new RangeError(`concurrency is ${show(concurrency)}: give a whole number from 1 up.`);
  }
  const queue = [...messages];
  const responses = new Array<MessageResponse>(queue.length);
  const remaining = queue.entries();
  const work = async (): Promise<void> => {
    for (const [index, message] of remaining) {
      responses[index] = await dispatch(message?.id, message?.payload, shared);
    }
  };
  await Promise.all(Array.from({ length: Math.min(concurrency, queue.length) }, work));
  return responses;
}
