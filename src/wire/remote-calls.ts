import { onAbort } from '../core/cancellation';
import { checkTimeout, closeTimeout, finishesWithin, LONGEST_DELAY } from '../core/deadline';
import { idOf } from '../core/messages/definition';
import { isMeta, type CloseOptions, type DispatchOptions } from '../core/messages/dispatcher';
import { isId } from '../core/messages/id';
import { isMessageError } from '../core/messages/message-error';
import {
  cancelledError,
  dispatcherClosed,
  invalidId,
  invalidPayload,
} from '../core/messages/refusals';
import { failure, type MessageResponse } from '../core/messages/response';
import { describeCause } from '../core/messages/cause';
import type { Outgoing } from './json';
import { withLimits } from './limits';
import { NumberedTable } from './numbered-table';

export type ConnectionStatus = 'connected' | 'reconnecting' | 'closed';

/** What every client takes. */
export interface CallDefaults {
  /** Milliseconds after which a call answers `TIMEOUT`. The default is 30,000. */
  timeout?: number | undefined;
  /** Asked for each message. The `meta` of the call itself goes on top. */
  meta?: (() => Readonly<Record<string, string>>) | undefined;
}

/** Sends a message, or throws the `MessageError` that keeps it from going. */
export type Transmit<Receipt> = (message: Outgoing, number: number) => Receipt;

interface Pending<Receipt> {
  readonly number: number;
  receipt: Receipt | undefined;
  resolve: (response: MessageResponse) => void;
  /** `Infinity` for a call with a timeout of its own, which has its own timer too. */
  deadline: number;
  timer: ReturnType<typeof setTimeout> | undefined;
  stopListening: (() => void) | undefined;
}

function byNumber(first: { number: number }, second: { number: number }): number {
  return first.number - second.number;
}

function noAnswer(timeout: number): MessageResponse {
  return failure('TIMEOUT', `No answer came within ${timeout} ms`);
}

/**
 * The calls that a client waits on, whatever carries them. It sees to it that each one ends.
 * With each it keeps the receipt that sending it gave.
 */
export class RemoteCalls<Receipt = void> {
  readonly timeout: number;
  readonly #meta: CallDefaults['meta'];
  readonly #onAbandon: (number: number, receipt: Receipt | undefined) => void;
  readonly #pending = new NumberedTable<Pending<Receipt>>();
  /** One timer serves all the calls that have the usual timeout. */
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** What new calls are answered with, once there can be none. */
  #closed: MessageResponse | undefined;
  #idle: Promise<void> | undefined;
  #onIdle: (() => void) | undefined;

  /** `onAbandon` tells the other side that a call's answer is no longer wanted. */
  constructor(
    options: CallDefaults,
    onAbandon: (number: number, receipt: Receipt | undefined) => void,
  ) {
    this.timeout = withLimits({ timeout: 30_000 }, options).timeout;
    this.#meta = options.meta;
    this.#onAbandon = onAbandon;
  }

  get isClosed(): boolean {
    return this.#closed !== undefined;
  }

  get isWaiting(): boolean {
    return this.#pending.size > 0;
  }

  /** Resolves once this call has ended, however it does. */
  ended(number: number): Promise<void> {
    return new Promise((done) => {
      const call = this.#pending.get(number);
      if (!call) return done();
      const { resolve } = call;
      call.resolve = (response): void => (resolve(response), done());
    });
  }

  receiptOf(number: number): Receipt | undefined {
    return this.#pending.get(number)?.receipt;
  }

  /** Of every open call, in the order in which they were made. */
  receipts(): Receipt[] {
    return this.#oldestFirst().flatMap(({ receipt }) => receipt ?? []);
  }

  start(
    target: unknown,
    payload: unknown,
    options: (DispatchOptions & Pick<CallDefaults, 'timeout'>) | undefined,
    transmit: Transmit<Receipt>,
  ): Promise<MessageResponse> {
    return new Promise((resolve) => {
      const id = idOf(target);
      const signal = options?.signal;
      if (this.#closed) return resolve(this.#closed);
      if (!isId(id)) return resolve(invalidId(id));
      if (signal?.aborted) return resolve(failure(cancelledError()));

      const number = this.#pending.nextNumber();
      const timeout = options?.timeout;
      const deadline = timeout === undefined ? performance.now() + this.timeout : Infinity;
      const call: Pending<Receipt> = {
        number,
        receipt: undefined,
        resolve,
        deadline,
        timer: undefined,
        stopListening: undefined,
      };
      this.#pending.add(call);
      if (this.#timer === undefined && timeout === undefined) this.#expireIn(this.timeout);
      try {
        if (timeout !== undefined) call.timer = this.#ownTimer(number, timeout);
        if (signal) call.stopListening = this.#cancelOn(signal, number);
        call.receipt = transmit({ id, payload, meta: this.#metaFor(options) }, number);
      } catch (error) {
        const issue = { path: [], message: describeCause(error) };
        this.settle(number, isMessageError(error) ? failure(error) : invalidPayload([issue]));
      }
    });
  }

  /** A second answer to one call, or a late one, is dropped. */
  settle(number: number, response: MessageResponse): void {
    const call = this.#pending.get(number);
    if (!call) return;
    this.#pending.delete(call);
    call.stopListening?.();
    if (call.timer) clearTimeout(call.timer);
    call.resolve(response);
    if (this.#pending.size > 0 || !this.#idle) return;
    this.#idle = undefined;
    this.#onIdle?.();
  }

  settleAll(response: MessageResponse): void {
    for (const { number } of this.#oldestFirst()) this.settle(number, response);
  }

  /** Takes the calls that `send` makes, even during a close. */
  admit<Result>(send: () => Result): Result {
    const closed = this.#closed;
    this.#closed = undefined;
    try {
      return send();
    } finally {
      this.#closed ??= closed;
    }
  }

  /** Refuses new calls and waits for the others. Those that outlast the timeout are cancelled. */
  async close(
    options?: CloseOptions,
    refusal: MessageResponse = dispatcherClosed(),
  ): Promise<void> {
    const timeout = closeTimeout(options);
    this.#closed ??= refusal;
    if (this.#pending.size > 0 && !(await finishesWithin(this.#untilIdle(), timeout))) {
      const cancelled = failure('CANCELLED', 'The client closed before the answer came');
      for (const { number } of this.#oldestFirst()) this.abandon(number, cancelled);
    }
    clearTimeout(this.#timer);
  }

  /** A call that has been admitted since may follow on the last one. */
  async #untilIdle(): Promise<void> {
    while (this.#pending.size > 0) {
      await (this.#idle ??= new Promise((resolve) => (this.#onIdle = resolve)));
    }
  }

  #metaFor(options: DispatchOptions | undefined): Outgoing['meta'] {
    if (!this.#meta && !options?.meta) return undefined;
    const meta = { ...this.#meta?.(), ...options?.meta };
    if (!isMeta(meta)) throw new TypeError('Each value of meta must be a string');
    return Object.keys(meta).length > 0 ? meta : undefined;
  }

  #cancelOn(signal: AbortSignal, number: number): () => void {
    return onAbort(signal, () => this.abandon(number, failure(cancelledError())));
  }

  #ownTimer(number: number, timeout: number): Pending<Receipt>['timer'] {
    checkTimeout('timeout', timeout);
    if (timeout > LONGEST_DELAY) return undefined;
    return setTimeout(() => this.abandon(number, noAnswer(timeout)), timeout);
  }

  /** Ends a call, and tells the other side that its answer is no longer wanted. */
  abandon(number: number, response: MessageResponse): void {
    const call = this.#pending.get(number);
    if (!call) return;
    this.settle(number, response);
    this.#onAbandon(number, call.receipt);
  }

  #expireIn(milliseconds: number): void {
    this.#timer = setTimeout(() => this.#expire(), milliseconds);
    // It outlasts its calls, and must not keep a process alive. A browser's timer has no unref.
    this.#timer.unref?.();
  }

  #expire(): void {
    const now = performance.now();
    this.#timer = undefined;
    const late = this.#pending.list().filter(({ deadline }) => deadline <= now);
    for (const { number } of late.sort(byNumber)) this.abandon(number, noAnswer(this.timeout));
    const next = this.#pending
      .list()
      .reduce((soonest, { deadline }) => Math.min(soonest, deadline), Infinity);
    // Each look goes through all the calls, so it is not repeated for each millisecond of a burst.
    if (next < Infinity) this.#expireIn(Math.max(next - now, this.#pending.size / 1000));
  }

  #oldestFirst(): Pending<Receipt>[] {
    return this.#pending.list().sort(byNumber);
  }
}
