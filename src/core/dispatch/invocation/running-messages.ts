import { onAbort } from '../../cancellation';
import type { MessageContext } from '../../messages/context';
import { expectedError, type MessageError } from '../../messages/message-error';
import { cancelledError } from '../../messages/refusals';
import type { Delivery } from './delivery';
import type { Destination } from './destination';

/** The invocation with which a message began. */
interface Tracked {
  readonly context: MessageContext;
  readonly route: Destination;
  readonly delivery: Delivery | undefined;
  readonly parent: { readonly running: RunningMessage } | undefined;
  stop(error: MessageError): void;
  report(error: unknown): void;
}

/** A ring of links, because a Set's add and delete cost as much as a whole message. */
class Link {
  older: Link = this;
  newer: Link = this;

  insertBefore(next: Link): void {
    this.older = next.older;
    this.newer = next;
    next.older = next.older.newer = this;
  }

  remove(): void {
    this.older.newer = this.newer;
    this.newer.older = this.older;
    // Otherwise one old link would keep every later one from the young generation's collector.
    this.older = this.newer = this;
  }
}

/**
 * A message that waits on users' promises. Each wait holds it, so its controllers stay alive even
 * for work that the answer did not wait for. One that stays synchronous is never listed.
 */
export class RunningMessage extends Link {
  readonly #first: Tracked;
  readonly #list: Link;
  #holds = 0;
  #retries = 0;
  #lines = 0;
  #overdue = 0;
  #stream: 'open' | 'flowing' | undefined;
  #isRetired = false;
  #onEnd: (() => void) | undefined;

  constructor(first: Tracked, list: Link) {
    super();
    this.#first = first;
    this.#list = list;
  }

  get context(): MessageContext {
    return this.#first.context;
  }

  get route(): Destination {
    return this.#first.route;
  }

  get delivery(): Delivery | undefined {
    return this.#first.delivery;
  }

  get sender(): RunningMessage | undefined {
    return this.#first.parent?.running;
  }

  get isHeld(): boolean {
    return this.#holds > 0;
  }

  /** Whether it waits for a serial key or a bulkhead's slot, with no try of its own running. */
  get isInLine(): boolean {
    return this.#lines > 0 && this.#overdue === 0;
  }

  get hasSentItems(): boolean {
    return this.#stream === 'flowing';
  }

  hold(): void {
    if (this.#holds++ > 0) return;
    this.insertBefore(this.#list);
    const signal = this.#first.delivery?.signal;
    if (signal) this.#follow(signal);
  }

  release(): void {
    if (--this.#holds > 0) return;
    this.remove();
    const onEnd = this.#onEnd;
    this.#onEnd = undefined;
    onEnd?.();
  }

  /** Holds the message for a handler that a policy has stopped waiting for. */
  outlast(handler: PromiseLike<unknown>): void {
    this.hold();
    this.#overdue++;
    const ended = Promise.allSettled([handler]).then(() => {
      this.#overdue--;
      this.release();
    });
    this.delivery?.onOverdue?.(ended);
  }

  ended(): Promise<void> {
    return new Promise((resolve) => (this.isHeld ? this.#atEnd(resolve) : resolve()));
  }

  stop(error: MessageError): void {
    this.#first.stop(error);
  }

  enterLine(): () => void {
    this.#lines++;
    return () => void this.#lines--;
  }

  /** The number of the attempt that begins now. */
  countAttempt(isRetry: boolean): number {
    if (isRetry) this.#retries++;
    return (this.delivery?.attempt ?? 1) + this.#retries;
  }

  onStreamOpen(): void {
    this.#stream ??= 'open';
    if (this.#isRetired) this.retireStream();
  }

  onStreamItem(): void {
    this.#stream = 'flowing';
  }

  /** Ends its stream, now or when one opens, which could keep a replaced plugin for ever. */
  retireStream(): void {
    this.#isRetired = true;
    if (this.#stream) this.stop(expectedError('UNAVAILABLE', RETIRED));
  }

  #atEnd(listener: () => void): void {
    const earlier = this.#onEnd;
    this.#onEnd = earlier ? (): void => void [earlier(), listener()] : listener;
  }

  #follow(signal: NonNullable<Delivery['signal']>): void {
    try {
      this.#atEnd(onAbort(signal, () => this.stop(cancelledError())));
    } catch (cause) {
      const problem = 'The signal option is no AbortSignal: give controller.signal.';
      this.#first.report(new TypeError(problem, { cause }));
    }
  }
}

const RETIRED = "The stream's plugin was replaced or removed: open the stream again";

type Filter = (message: RunningMessage) => boolean;

export class RunningMessages {
  readonly #list = new Link();

  /** What this returns is listed for as long as it is held. */
  track(first: Tracked): RunningMessage {
    return new RunningMessage(first, this.#list);
  }

  /** The oldest first. */
  list(filter?: Filter): RunningMessage[] {
    const found: RunningMessage[] = [];
    for (let each = this.#list.newer; each instanceof RunningMessage; each = each.newer) {
      if (!filter || filter(each)) found.push(each);
    }
    return found;
  }

  async idle(filter?: Filter): Promise<void> {
    // The caller may itself be a handler, whose message is listed only once it has returned.
    await Promise.resolve();
    for (let found = this.list(filter); found.length > 0; found = this.list(filter)) {
      await Promise.all(found.map((each) => each.ended()));
    }
  }
}
