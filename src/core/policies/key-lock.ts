import type { Id } from '../messages/id';
import { Line } from '../line';
import type { Attempt } from './policy';

/** One attempt's place at a key, from its arrival to its end. Only its lock writes to it. */
export class Claim {
  readonly attempt: Attempt;
  /** Set while it waits. */
  wake: (() => void) | undefined = undefined;
  /** While it waits: the holder that sent it, or that sent its sender. */
  lender: Claim | undefined = undefined;
  /** While it holds: those that wait to borrow from it. */
  borrowers: Line<Claim> | undefined = undefined;
  /** Whether it got the key from another message. */
  isBorrowed = false;
  /** A borrower's stream, which has given the key back until its next item is wanted. */
  isPaused = false;
  /** How long it was held back, in case its sender ended first. Later borrowers wait behind it. */
  grace = 0;
  graceTimer: ReturnType<typeof setTimeout> | undefined = undefined;

  constructor(attempt: Attempt) {
    this.attempt = attempt;
  }

  descendsFrom(ancestor: Claim): boolean {
    let each: Attempt | undefined = this.attempt;
    while (each && each !== ancestor.attempt) each = each.parent;
    return each !== undefined;
  }

  /** For a descendant: whether it is only a further claim of the same message. */
  isSameMessage(ancestor: Claim): boolean {
    return this.attempt.delivery === ancestor.attempt.delivery;
  }
}

/**
 * One key of `@Serial`. It goes to one message at a time, first come first served. Until that one
 * has ended it lends the key to the messages that it sends, again to one at a time.
 */
export class KeyLock {
  readonly #onFree: () => void;
  /** Each descends from the one before. */
  readonly #holders: Claim[] = [];
  /** All that have yet to start, borrowers too. */
  #line: Line<Claim> | undefined;
  /** Those of the line that another message sent. */
  #nested: Set<Claim> | undefined;
  /** Paused streams keep the line out, and go on ahead of it. */
  #paused = 0;
  #resuming: Line<Claim> | undefined;
  /**
   * A chain of messages that each send the next and end would hand the key on for ever. Nothing
   * tells whether a sender waits for its message. So once a message has outlived its sender, the
   * next of that id gives its sender time to end first, twice as much whenever it was too little.
   */
  #graceById: Map<Id, number> | undefined;

  constructor(onFree: () => void) {
    this.#onFree = onFree;
  }

  get waiting(): number {
    return this.#line?.size ?? 0;
  }

  /** Returns whether the claim holds the key now. */
  take(claim: Claim): boolean {
    const holder = this.#holders.at(-1);
    const isFree = holder
      ? !holder.borrowers?.size && claim.descendsFrom(holder) && this.#graceFor(claim, holder) === 0
      : this.#paused === 0 || claim.isPaused;
    if (isFree) this.#give(claim);
    return isFree;
  }

  /** For a claim that `take` turned down. Resolves once it holds the key, or has been withdrawn. */
  wait(claim: Claim): Promise<void> {
    const lender = this.#lenderOf(claim);
    claim.grace = lender ? this.#graceFor(claim, lender) : 0;
    if (claim.grace > 0) claim.graceTimer = setTimeout(() => this.#endGrace(claim), claim.grace);
    if (claim.attempt.delivery?.sender && !claim.isPaused) (this.#nested ??= new Set()).add(claim);
    this.#seekLender(claim);
    (claim.isPaused ? (this.#resuming ??= new Line()) : (this.#line ??= new Line())).add(claim);
    return new Promise((resolve) => (claim.wake = resolve));
  }

  /** Takes a claim that has yet to start out of the line. */
  withdraw(claim: Claim): void {
    if (claim.isPaused || !claim.wake) return;
    this.#wake(claim);
    this.#admit();
  }

  pause(claim: Claim): void {
    if (!claim.isBorrowed || !this.#holders.includes(claim)) return;
    claim.isPaused = true;
    this.#paused++;
    this.#vacate(claim);
  }

  /** Returns a promise if the stream must wait for another message that has the key meanwhile. */
  resume(claim: Claim): Promise<void> | undefined {
    if (!claim.isPaused) return undefined;
    return this.take(claim) ? void this.#admit() : this.wait(claim);
  }

  release(claim: Claim): void {
    if (claim.isPaused) {
      claim.isPaused = false;
      this.#paused--;
      this.#wake(claim);
    } else {
      const at = this.#holders.lastIndexOf(claim);
      if (at < 0) return;
      this.#noteHeir(this.#holders[at + 1], claim);
    }
    this.#vacate(claim);
    if (this.#holders.length + this.#paused === 0) this.#onFree();
  }

  #vacate(claim: Claim): void {
    const at = this.#holders.lastIndexOf(claim);
    if (at >= 0) this.#holders.splice(at, 1);
    while (claim.borrowers?.first) this.#seekLender(claim.borrowers.first);
    this.#admit();
  }

  #admit(): void {
    const holder = this.#holders.at(-1);
    const isTurnOver = !holder && this.#paused === 0;
    if (isTurnOver) this.#graceById = undefined;
    const next = (isTurnOver ? this.#line : holder ? holder.borrowers : this.#resuming)?.first;
    if (!next || (holder && next.graceTimer)) return;
    this.#give(next);
    this.#wake(next);
    // A stream that goes on may have borrowers waiting.
    if (next.borrowers?.size) this.#admit();
  }

  #give(claim: Claim): void {
    const lender = this.#holders.at(-1);
    this.#holders.push(claim);
    if (!claim.isPaused) {
      claim.isBorrowed = !!lender && (lender.isBorrowed || !claim.isSameMessage(lender));
      return;
    }
    claim.isPaused = false;
    this.#paused--;
    // It may go on to wait for what it sent during the pause.
    for (const each of this.#nested ?? []) if (each.descendsFrom(claim)) this.#seekLender(each);
  }

  #wake(claim: Claim): void {
    for (const line of [this.#line, this.#nested, this.#resuming, claim.lender?.borrowers])
      line?.delete(claim);
    clearTimeout(claim.graceTimer);
    claim.wake?.();
    claim.wake = claim.lender = claim.graceTimer = undefined;
  }

  #lenderOf(claim: Claim): Claim | undefined {
    return this.#holders.findLast((holder) => claim.descendsFrom(holder));
  }

  #seekLender(claim: Claim): void {
    const lender = this.#lenderOf(claim);
    if (lender === claim.lender) return;
    claim.lender?.borrowers?.delete(claim);
    claim.lender = lender;
    if (lender) (lender.borrowers ??= new Line()).add(claim);
  }

  #noteHeir(heir: Claim | undefined, ended: Claim): void {
    if (!heir || heir.isSameMessage(ended)) return;
    const [{ id }, graces] = [heir.attempt.context, (this.#graceById ??= new Map<Id, number>())];
    graces.set(id, Math.max(graces.get(id) ?? 1, 2 * heir.grace));
  }

  #graceFor(claim: Claim, lender: Claim): number {
    const others = this.waiting + (this.#resuming?.size ?? 0) - (lender.borrowers?.size ?? 0);
    if (others === 0 || claim.isPaused || claim.isSameMessage(lender)) return 0;
    return this.#graceById?.get(claim.attempt.context.id) ?? 0;
  }

  #endGrace(claim: Claim): void {
    claim.graceTimer = undefined;
    this.#admit();
  }
}
