import { Line } from '../../core/line';

/** How long waiting messages may see no running one end, before the owner is told. */
const STALL_MILLISECONDS = 1000;

export interface InboxOwner<Message> {
  /** Whether nothing may start for now. */
  readonly isHeld: boolean;
  /** The message has taken a room, which `release` gives back. */
  start(message: Message): void;
  onWaitingChange(): void;
  onStall(): void;
}

/** Lets one peer's messages start, in order, no faster than they end and their replies are read. */
export class Inbox<Message extends { readonly bytes: number }> {
  waitingBytes = 0;
  readonly #limit: number;
  readonly #owner: InboxOwner<Message>;
  #waiting: Line<Message> | undefined;
  #running = 0;
  #isProceeding = false;
  #stall: ReturnType<typeof setInterval> | undefined;
  #hasProgressed = false;

  constructor(limit: number, owner: InboxOwner<Message>) {
    this.#limit = limit;
    this.#owner = owner;
  }

  /** Returns false if the message would have to wait. */
  startIfClear(message: Message): boolean {
    const isClear = this.#waiting === undefined && this.#hasRoom();
    if (isClear) this.#start(message);
    return isClear;
  }

  /** For a message that `startIfClear` has not started. */
  add(message: Message): void {
    (this.#waiting ??= new Line()).add(message);
    this.waitingBytes += message.bytes;
    this.#stall ??= this.#watchForStall();
    this.#owner.onWaitingChange();
  }

  /** Takes a waiting message out, for good. */
  withdraw(message: Message): void {
    this.#remove(message);
    this.#owner.onWaitingChange();
  }

  release(): void {
    this.#running--;
    this.#hasProgressed = true;
    this.proceed();
  }

  /** Starts the waiting messages that there is room for. */
  proceed(): void {
    if (this.#isProceeding || !this.#waiting) return;
    this.#isProceeding = true;
    while (this.#waiting && this.#hasRoom()) {
      const message = this.#waiting.first as Message;
      this.#remove(message);
      this.#start(message);
    }
    this.#isProceeding = false;
    this.#owner.onWaitingChange();
  }

  #start(message: Message): void {
    this.#running++;
    this.#owner.start(message);
  }

  #remove(message: Message): void {
    this.#waiting?.delete(message);
    this.waitingBytes -= message.bytes;
    if (this.#waiting?.size !== 0) return;
    clearInterval(this.#stall);
    this.#waiting = this.#stall = undefined;
  }

  #hasRoom(): boolean {
    return this.#running < this.#limit && !this.#owner.isHeld;
  }

  #watchForStall(): ReturnType<typeof setInterval> {
    this.#hasProgressed = false;
    const timer = setInterval(() => {
      const isStalled = !this.#hasProgressed && this.#running >= this.#limit;
      this.#hasProgressed = false;
      if (isStalled) this.#owner.onStall();
    }, STALL_MILLISECONDS);
    timer.unref?.();
    return timer;
  }
}
