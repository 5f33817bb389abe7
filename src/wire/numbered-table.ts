const FIRST_SLOTS = 8;

/**
 * Gives each entry a number, higher than the last, and finds it by that. A `Map` would do, but one
 * whose keys keep changing leaves a chain of old tables, which keeps every entry from the quick collector.
 */
export class NumberedTable<Entry extends { readonly number: number }> {
  size = 0;
  /** An entry lies at its number modulo their count. At most half are taken. */
  #slots = new Array<Entry | undefined>(FIRST_SLOTS);
  #lastNumber = 0;

  /** The number for the entry that is added next. One whose slot is taken is passed over. */
  nextNumber(): number {
    if (this.size * 2 >= this.#slots.length) this.#resize(this.#slots.length * 2);
    do this.#lastNumber++;
    while (this.#slots[this.#lastNumber % this.#slots.length]);
    return this.#lastNumber;
  }

  add(entry: Entry): void {
    this.#slots[entry.number % this.#slots.length] = entry;
    this.size++;
  }

  get(number: number): Entry | undefined {
    const entry = this.#slots[number % this.#slots.length];
    return entry?.number === number ? entry : undefined;
  }

  delete({ number }: Entry): void {
    this.#slots[number % this.#slots.length] = undefined;
    if (--this.size === 0 && this.#slots.length > 1024)
      this.#slots = new Array<Entry | undefined>(FIRST_SLOTS);
  }

  /** In no order. */
  list(): Entry[] {
    return this.#slots.filter((entry) => entry !== undefined);
  }

  #resize(length: number): void {
    const entries = this.list();
    this.#slots = new Array<Entry | undefined>(length);
    for (const entry of entries) this.#slots[entry.number % length] = entry;
  }
}
