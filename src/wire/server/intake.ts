import { expectedError, type MessageError } from '../../core/message-error';
import { refusal, type Reply, type Request } from './protocol';

/** Reading goes on until this much waits, so that a cancellation or a goodbye is still seen. */
const MOST_WAITING_BYTES = 64 * 1024;

/** Waiting requests are refused when no running message has ended for this long. */
const STALL_MILLISECONDS = 1000;

interface Waiting {
  request: Request;
  reply: Reply;
  bytes: number;
}

export interface IntakeHost {
  /** Whether the client has replies to read before it may cause more. */
  isBackedUp(): boolean;
  /** Starts a message. Returns a promise, which never rejects, if it has not ended yet. */
  start(request: Request, reply: Reply): Promise<unknown> | undefined;
  setReading(isReading: boolean): void;
  onIdle(): void;
}

/** Lets one connection's messages in, in order, no faster than they end and their replies are read. */
export class Intake {
  readonly #limit: number;
  readonly #host: IntakeHost;
  readonly #waiting = new Set<Waiting>();
  #waitingBytes = 0;
  #running = 0;
  /** Handlers that were cancelled and run on. They take room, but nobody waits for them. */
  #lingering = 0;
  #stall: NodeJS.Timeout | undefined;

  constructor(limit: number, host: IntakeHost) {
    this.#limit = limit;
    this.#host = host;
  }

  get isIdle(): boolean {
    return this.#running === 0 && this.#waiting.size === 0;
  }

  add(request: Request, reply: Reply, bytes: number): void {
    if (this.#waiting.size === 0 && this.#hasRoom()) return this.#start(request, reply);
    this.#waiting.add({ request, reply, bytes });
    this.#waitingBytes += bytes;
    this.#stall ??= setTimeout(() => this.#onStall(), STALL_MILLISECONDS).unref();
    if (this.#waitingBytes > MOST_WAITING_BYTES) this.#host.setReading(false);
  }

  /** Starts the waiting messages that there is room for. */
  proceed(): void {
    for (const waiting of this.#waiting) {
      if (!this.#hasRoom()) break;
      this.#remove(waiting);
      this.#start(waiting.request, waiting.reply);
    }
    if (this.isIdle) this.#host.onIdle();
  }

  /** Answers waiting messages with an error in place of running them. */
  refuse(matches: (request: Request) => boolean, error: MessageError): void {
    for (const waiting of this.#waiting) {
      if (!matches(waiting.request)) continue;
      this.#remove(waiting);
      waiting.reply(refusal(waiting.request, error));
    }
    this.proceed();
  }

  keepPlaceFor(handler: Promise<unknown>): void {
    this.#lingering++;
    void handler.then(() => {
      this.#lingering--;
      this.proceed();
    });
  }

  #isFull(): boolean {
    return this.#running + this.#lingering >= this.#limit;
  }

  #hasRoom(): boolean {
    return !this.#isFull() && !this.#host.isBackedUp();
  }

  #start(request: Request, reply: Reply): void {
    const running = this.#host.start(request, reply);
    if (!running) return;
    this.#running++;
    void running.then(this.#onEnd);
  }

  readonly #onEnd = (): void => {
    this.#running--;
    this.#stall?.refresh();
    this.proceed();
  };

  #remove(waiting: Waiting): void {
    this.#waiting.delete(waiting);
    this.#waitingBytes -= waiting.bytes;
    if (this.#waitingBytes <= MOST_WAITING_BYTES) this.#host.setReading(true);
    if (this.#waiting.size > 0) return;
    clearTimeout(this.#stall);
    this.#stall = undefined;
  }

  #onStall(): void {
    this.#stall?.refresh();
    if (!this.#isFull()) return;
    const message = `The connection has its limit of ${this.#limit} messages in flight`;
    // A notification cannot be told of a refusal, so it keeps its place.
    this.refuse(isAnswerable, expectedError('OVERLOADED', message, { limit: this.#limit }));
  }
}

export function isAnswerable(request: Request): boolean {
  return request.requestId !== undefined;
}
