/** On one machine. It bounds what a false count can cost. */
const MOST_MEMBERS = 1_000_000;

/** One machine's answer: first how many items it has, then the items, in lots. */
export interface Answer {
  count?: unknown;
  items?: unknown;
}

/** Gathers the answers of the other machines about one room. */
export class Question {
  /** Resolves to all their items. */
  readonly answered: Promise<unknown[]>;
  /** How many items each machine still owes, or `undefined` until it has said. */
  readonly #owed = new Map<string, number | undefined>();
  readonly #counted = new Set<string>();
  readonly #items: unknown[] = [];
  #isExpecting = false;
  #resolve!: (items: unknown[]) => void;

  constructor() {
    this.answered = new Promise((resolve) => (this.#resolve = resolve));
  }

  /** Names the machines to wait for. Some may have answered already. */
  expect(machines: readonly string[]): void {
    for (const machine of machines)
      if (!this.#counted.has(machine)) this.#owed.set(machine, undefined);
    this.#isExpecting = true;
    this.#check();
  }

  awaited(): string[] {
    return [...this.#owed.keys()];
  }

  hear(machine: string, { count, items }: Answer): void {
    if (Number.isSafeInteger(count) && !this.#counted.has(machine)) {
      this.#counted.add(machine);
      this.#owed.set(machine, Math.min(Number(count), MOST_MEMBERS));
    }
    const owed = this.#owed.get(machine);
    if (owed === undefined) return;
    const lot: unknown[] = Array.isArray(items) ? items.slice(0, owed) : [];
    for (const item of lot) this.#items.push(item);
    if (owed > lot.length) this.#owed.set(machine, owed - lot.length);
    else this.#owed.delete(machine);
    this.#check();
  }

  /** Stops waiting for one machine, or for all. `standIn` takes the place of each item owed. */
  giveUp(standIn: unknown, machine?: string): void {
    if (machine === undefined) this.#isExpecting = true;
    for (const each of machine === undefined ? [...this.#owed.keys()] : [machine]) {
      for (let owed = this.#owed.get(each) ?? 0; owed > 0; owed--) this.#items.push(standIn);
      this.#owed.delete(each);
    }
    this.#check();
  }

  #check(): void {
    if (this.#isExpecting && this.#owed.size === 0) this.#resolve(this.#items);
  }
}
