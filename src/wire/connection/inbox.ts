import { expectedError, type MessageError } from '../../core/messages/message-error';

/** Waiting calls are refused when no running message has ended for this long. */
const STALL_MILLISECONDS = 1000;

export interface Waiting {
  readonly bytes: number;
  readonly isAnswerable: boolean;
  /** It must call `release` once for each `occupy`. */
  start(): void;
  refuse(error: MessageError): void;
}

export interface InboxOwner {
  /** Whether nothing may start for now. */
  readonly isHeld: boolean;
  onWaitingChange(): void;
  onIdle(): void;
  /** Returns whether to refuse the waiting calls. */
  onStall(error: MessageError): boolean;
}

/** Lets one connection's messages in, in order, no faster than they end and their replies are read. */
export class Inbox<Message extends Waiting> {
  waitingBytes = 0;
  running = 0;
  readonly #limit: number;
  readonly #owner: InboxOwner;
  /** Those before `#next` have started. */
  #waiting: (Message | undefined)[] | undefined;
  #next = 0;
  /** Handlers that were cancelled and run on. They take room, but nobody waits for them. */
  #lingering = 0;
  #isProceeding = false;
  #stall: ReturnType<typeof setTimeout> | undefined;
  #hasProgressed = false;

  constructor(limit: number, owner: InboxOwner) {
    this.#limit = limit;
    this.#owner = owner;
  }

  get isIdle(): boolean {
    return this.running === 0 && this.#waiting === undefined;
  }

  add(message: Message): void {
    if (this.#waiting === undefined && this.#hasRoom()) return message.start();
    (this.#waiting ??= []).push(message);
    this.waitingBytes += message.bytes;
    if (this.#stall === undefined) this.#watchForStall();
    this.#owner.onWaitingChange();
  }

  occupy(): void {
    this.running++;
  }

  /** `lingering` keeps the room taken until a cancelled handler has ended. */
  release(lingering?: Promise<unknown>): void {
    this.running--;
    this.#hasProgressed = true;
    if (lingering) {
      this.#lingering++;
      void lingering.then(() => {
        this.#lingering--;
        this.proceed();
      });
    }
    this.proceed();
  }

  /** Starts the waiting messages that there is room for. */
  proceed(): void {
    if (this.#isProceeding) return;
    if (this.#waiting) {
      this.#isProceeding = true;
      while (this.#waiting && this.#next < this.#waiting.length && this.#hasRoom()) {
        const message = this.#waiting[this.#next] as Message;
        this.#waiting[this.#next++] = undefined;
        this.waitingBytes -= message.bytes;
        message.start();
      }
      this.#isProceeding = false;
      if (this.#next * 2 >= (this.#waiting?.length ?? 0)) this.#keep(this.#rest());
      this.#owner.onWaitingChange();
    }
    if (this.isIdle) this.#owner.onIdle();
  }

  /** Answers waiting messages with an error in place of running them. */
  refuse(matches: (message: Message) => boolean, error: MessageError): void {
    const refused = this.#rest().filter(matches);
    if (refused.length > 0) {
      const gone = new Set(refused);
      this.#keep(this.#rest().filter((message) => !gone.has(message)));
      for (const message of refused) this.waitingBytes -= message.bytes;
      for (const message of refused) message.refuse(error);
      this.#owner.onWaitingChange();
    }
    this.proceed();
  }

  #rest(): Message[] {
    return (this.#waiting?.slice(this.#next) ?? []) as Message[];
  }

  #keep(messages: Message[]): void {
    this.#waiting = messages.length > 0 ? messages : undefined;
    this.#next = 0;
    if (this.#waiting) return;
    clearTimeout(this.#stall);
    this.#stall = undefined;
  }

  #isFull(): boolean {
    return this.running + this.#lingering >= this.#limit;
  }

  #hasRoom(): boolean {
    return !this.#isFull() && !this.#owner.isHeld;
  }

  #watchForStall(): void {
    this.#hasProgressed = false;
    this.#stall = setTimeout(() => {
      const isStalled = !this.#hasProgressed && this.#isFull();
      this.#watchForStall();
      if (!isStalled) return;
      const message = `The connection has its limit of ${this.#limit} messages in flight`;
      const error = expectedError('OVERLOADED', message, { limit: this.#limit });
      // A notification cannot be told of a refusal, so it keeps its place.
      const mayBeRefused = this.#rest().some(({ isAnswerable }) => isAnswerable);
      if (mayBeRefused && this.#owner.onStall(error))
        this.refuse(({ isAnswerable }) => isAnswerable, error);
    }, STALL_MILLISECONDS);
    this.#stall.unref?.();
  }
}
