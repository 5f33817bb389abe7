/** A queue that anyone may leave early. */
export class Line<Member> {
  readonly #members = new Set<Member>();
  #first: Member | undefined;
  /** It is kept, since a new one would step again over the gaps of all who have had their turn. */
  #cursor: Iterator<Member> | undefined;

  get size(): number {
    return this.#members.size;
  }

  get first(): Member | undefined {
    if (this.#members.size === 0) return undefined;
    return (this.#first ??= (this.#cursor ??= this.#members.values()).next().value as Member);
  }

  add(member: Member): void {
    this.#members.add(member);
  }

  delete(member: Member): void {
    if (!this.#members.delete(member)) return;
    if (member === this.#first) this.#first = undefined;
    // A cursor that stands still keeps alive every table that the set has had since.
    else this.#first = this.#cursor = undefined;
  }
}
