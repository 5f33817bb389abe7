import type { Post } from '../messages';

export interface Account {
  salt: Buffer;
  passwordHash: Buffer;
  failedTries: number;
  lockedUntil: number;
  followers: Set<string>;
}

/** The whole blog, in memory. */
export class Store {
  readonly accounts = new Map<string, Account>();
  readonly #timelines = new Map<string, Post[]>();
  #lastNumber = 0;

  save(author: string, html: string): Post {
    return { number: ++this.#lastNumber, author, html };
  }

  /** A timeline is named `@user` for an author's posts, `#tag`, or `home:user`. */
  addTo(name: string, post: Post): void {
    const timeline = this.#timelines.get(name) ?? [];
    if (timeline.at(-1) !== post) timeline.push(post);
    this.#timelines.set(name, timeline);
  }

  oldestFirst(name: string): Iterable<Post> {
    return this.#timelines.get(name) ?? [];
  }

  newest(name: string, limit: number): Post[] {
    return (this.#timelines.get(name) ?? []).slice(-limit).reverse();
  }
}

export const store = new Store();
