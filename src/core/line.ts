interface Spot<Member> {
  readonly member: Member;
  ahead: Spot<Member> | undefined;
  behind: Spot<Member> | undefined;
}

/** A queue that anyone may leave early. A `Set` would search for its first past the gaps of all who have left. */
export class Line<Member> {
  readonly #spots = new Map<Member, Spot<Member>>();
  #first: Spot<Member> | undefined;
  #last: Spot<Member> | undefined;

  get size(): number {
    return this.#spots.size;
  }

  get first(): Member | undefined {
    return this.#first?.member;
  }

  list(): Member[] {
    return [...this.#spots.keys()];
  }

  add(member: Member): void {
    if (this.#spots.has(member)) return;
    const spot = { member, ahead: this.#last, behind: undefined };
    this.#spots.set(member, spot);
    if (this.#last) this.#last.behind = spot;
    else this.#first = spot;
    this.#last = spot;
  }

  delete(member: Member): void {
    const spot = this.#spots.get(member);
    if (!spot) return;
    const { ahead, behind } = spot;
    this.#spots.delete(member);
    if (ahead) ahead.behind = behind;
    else this.#first = behind;
    if (behind) behind.ahead = ahead;
    else this.#last = ahead;
    // A spot that is old would otherwise keep all those behind it from being collected young.
    spot.ahead = spot.behind = undefined;
  }
}
