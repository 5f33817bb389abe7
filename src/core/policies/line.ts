/** A queue that anyone may leave early. */
export class Line<Member> {
  readonly #members = new Set<Member>();
  /** It is kept, since a new one would step again over the gaps of all who have had their turn. */
  #front: Iterator<Member> | undefined;

  get size(): number {
    return this.#members.size;
  }

  [Symbol.iterator](): Iterator<Member> {
    return this.#members.values();
  }

  add(member: Member): void {
    this.#members.add(member);
  }

  delete(member: Member): void {
    // An iterator that stands still keeps alive every table that the set has had since.
    if (this.#members.delete(member)) this.#front = undefined;
  }

  shift(): Member | undefined {
    if (this.#members.size === 0) return undefined;
    const first = (this.#front ??= this.#members.values()).next().value as Member;
    this.#members.delete(first);
    return first;
  }
}
