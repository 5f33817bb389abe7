import type { Attempt } from './policy';

/** One attempt's place at a key, from its arrival to its end. Only its lock writes to it. */
export class Claim {
  readonly attempt: Attempt;
  /** Set while it waits. */
  wake: (() => void) | undefined = undefined;
  /** While it waits: the holder that sent it, or that sent its sender. */
  lender: Claim | undefined = undefined;
  /** While it holds: those that wait to borrow from it, the first come first. */
  borrowers: Set<Claim> | undefined = undefined;
  /** A stream that waits for its reader. It keeps the line out, but not what its reader sends. */
  isPaused = false;
  /** It borrowed the key from a message that has ended since. */
  isHeir = false;
  /** How long it was made to wait for its sender to end. */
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
}

/**
 * One key of `@Serial`. It goes to one message at a time, first come first served. Until that one
 * has ended it lends the key to the messages that it sends, again to one at a time.
 */
export class KeyLock {
  readonly #onFree: () => void;
  /** Of those that are not paused, each descends from the one before. */
  readonly #holders: Claim[] = [];
  /** All that have yet to start, borrowers too, the first come first. */
  #line: Set<Claim> | undefined;
  /** Paused holders that want to go on. */
  #resuming: Set<Claim> | undefined;
  #grace = 0;

  constructor(onFree: () => void) {
    this.#onFree = onFree;
  }

  get waiting(): number {
    return this.#line?.size ?? 0;
  }

  /** Returns whether the claim holds the key now. */
  take(claim: Claim): boolean {
    if (this.#holders.length > 0) {
      const lender = this.#lenderOf(claim);
      if (!lender || this.#needsGrace(claim, lender) || !this.#mayRun(claim)) return false;
    }
    this.#holders.push(claim);
    return true;
  }

  /** For a claim that `take` turned down. Resolves once it holds the key, or has been released. */
  wait(claim: Claim): Promise<void> {
    const lender = this.#lenderOf(claim);
    if (lender && this.#needsGrace(claim, lender)) {
      claim.grace = this.#grace;
      claim.graceTimer = setTimeout(() => {
        this.#seekLender(claim);
        this.#admit();
      }, claim.grace);
    } else if (lender) this.#seekLender(claim);
    (this.#line ??= new Set()).add(claim);
    return new Promise((resolve) => (claim.wake = resolve));
  }

  /** Takes a claim out of the line, if it is still there. */
  withdraw(claim: Claim): void {
    if (this.#line?.has(claim)) this.#wake(claim);
  }

  pause(claim: Claim): void {
    claim.isPaused = true;
    this.#admit();
  }

  /** Returns a promise if the claim must wait for another that has the key meanwhile. */
  resume(claim: Claim): Promise<void> | undefined {
    if (!this.#holders.includes(claim) || this.#mayRun(claim)) return void (claim.isPaused = false);
    (this.#resuming ??= new Set()).add(claim);
    return new Promise((resolve) => (claim.wake = resolve));
  }

  release(claim: Claim): void {
    const at = this.#holders.lastIndexOf(claim);
    if (at < 0) return;
    const [, ...heirs] = this.#holders.splice(at);
    for (const heir of heirs) {
      heir.isHeir = true;
      this.#grace = Math.max(this.#grace, 2 * heir.grace, 1);
      this.#holders.push(heir);
    }
    if (this.#holders.length === 0) this.#grace = 0;
    if (this.#resuming?.has(claim)) this.#wake(claim);
    for (const borrower of claim.borrowers ?? []) this.#seekLender(borrower);
    this.#admit();
    if (this.#holders.length === 0) this.#onFree();
  }

  #lenderOf(claim: Claim): Claim | undefined {
    return this.#holders.findLast((holder) => claim.descendsFrom(holder));
  }

  #seekLender(claim: Claim): void {
    const lender = (claim.lender = this.#lenderOf(claim));
    if (lender) (lender.borrowers ??= new Set()).add(claim);
  }

  /**
   * A chain of messages that each send the next and end would hand the key on for ever. Nothing
   * tells whether a sender waits for its message, so while others wait an heir is given time to
   * end first. That time doubles whenever it was too short, so the chain soon joins the line.
   */
  #needsGrace(claim: Claim, lender: Claim): boolean {
    const isAnotherMessage = claim.attempt.delivery !== lender.attempt.delivery;
    const others = this.waiting + (this.#resuming?.size ?? 0) - (lender.borrowers?.size ?? 0);
    return lender.isHeir && isAnotherMessage && others > 0;
  }

  #mayRun(claim: Claim): boolean {
    const running = this.#holders.findLast(({ isPaused }) => !isPaused);
    return !running || claim.descendsFrom(running) || running.descendsFrom(claim);
  }

  #admit(): void {
    for (let next = this.#next(); next; next = this.#next()) {
      if (next.isPaused) next.isPaused = false;
      else this.#holders.push(next);
      this.#wake(next);
    }
  }

  #next(): Claim | undefined {
    const holders = this.#holders;
    if (holders.length === 0) return firstOf(this.#line);
    for (const claim of this.#resuming ?? []) if (this.#mayRun(claim)) return claim;
    for (let at = holders.length - 1; at >= 0; at--) {
      const { borrowers, isPaused } = holders[at] as Claim;
      const borrower = firstOf(borrowers);
      if (borrower && this.#mayRun(borrower)) return borrower;
      if (!isPaused) break;
    }
    return undefined;
  }

  #wake(claim: Claim): void {
    for (const waiters of [this.#line, this.#resuming, claim.lender?.borrowers])
      waiters?.delete(claim);
    clearTimeout(claim.graceTimer);
    claim.wake?.();
    claim.wake = claim.lender = undefined;
  }
}

function firstOf(claims: Set<Claim> | undefined): Claim | undefined {
  return claims?.size ? claims.values().next().value : undefined;
}
