import { entry } from '../../core/entry';
import type { Id } from '../../core/messages/id';
import { runReported, type Report } from '../../core/report';

type PushListener = (payload: never) => unknown;

/** The listeners of `client.on`. */
export class Pushes {
  readonly #listeners = new Map<string, Set<PushListener>>();
  readonly #report: Report;
  /** A server may push as it accepts, before the caller of `connect` has had its turn to listen. */
  #early: [Id, unknown][] | undefined = [];
  #isHandedOver = false;

  constructor(report: Report) {
    this.#report = report;
  }

  listen(id: Id, listener: PushListener): () => void {
    const all = entry(this.#listeners, String(id), () => new Set()).add(listener);
    return () => void all.delete(listener);
  }

  tell(id: Id, payload: unknown): void {
    if (this.#early) return void this.#early.push([id, payload]);
    for (const listener of [...(this.#listeners.get(String(id)) ?? [])]) {
      runReported(() => listener(payload as never), this.#report);
    }
  }

  /** The caller of `connect` is about to get the client, and has this turn to add its listeners. */
  onHandover(): void {
    this.#isHandedOver = true;
    setTimeout(this.#release).unref?.();
  }

  /** Ahead of any item, so that a push that was sent first is seen first. */
  releaseSoon(): void {
    if (this.#early && this.#isHandedOver) queueMicrotask(this.#release);
  }

  /** The same for an answer, which `onConnect` may have asked for before the handover. */
  aheadOf<Answer>(answer: Promise<Answer>): Promise<Answer> {
    if (!this.#isHandedOver) void answer.then(() => this.#isHandedOver && this.#release());
    this.releaseSoon();
    return answer;
  }

  readonly #release = (): void => {
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const push of early) this.tell(...push);
  };
}
