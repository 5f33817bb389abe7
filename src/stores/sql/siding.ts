import { setTimeout as sleep } from 'node:timers/promises';
import { expectedError } from '../../core/messages/message-error';
import { subjectOf, type Change, type ChangeResult } from './changes';
import { Contended } from './database';
import { nameOf } from './statements/add';

/** How long a change waits for a key that another transaction has locked. */
const LOCKED_MILLISECONDS = 10_000;
const PAUSE_MILLISECONDS = 20;

export interface Request {
  readonly change: Change;
  readonly signal: AbortSignal | undefined;
  readonly resolve: (result: NonNullable<ChangeResult>) => void;
  readonly reject: (error: unknown) => void;
}

/** The key and the group within which a change keeps its order. */
function linesOf({ change }: Request): string[] {
  const subject = subjectOf(change);
  const lane = 'add' in change ? change.add.lane : undefined;
  return [subject.name && `key ${nameOf(subject)}`, lane].filter(
    (each) => typeof each === 'string',
  );
}

/**
 * Holds the changes that have met a locked key, and the later ones of their keys and groups, so that
 * all others can pass. It tries them one at a time, and so takes one connection at most.
 */
export class Siding {
  /** Resolves once it is empty. */
  emptied: Promise<void> | undefined = undefined;
  /** Each with the time at which it is given up. */
  readonly #requests = new Map<Request, number>();
  /** How many of them each line has. */
  readonly #lines = new Map<string, number>();
  readonly #commit: (request: Request) => Promise<void>;

  /** `commit` resolves the request, or rejects. */
  constructor(commit: (request: Request) => Promise<void>) {
    this.#commit = commit;
  }

  holdsLineOf(request: Request): boolean {
    return this.#lines.size > 0 && linesOf(request).some((line) => this.#lines.has(line));
  }

  add(request: Request): void {
    this.#requests.set(request, performance.now() + LOCKED_MILLISECONDS);
    for (const line of linesOf(request)) this.#lines.set(line, (this.#lines.get(line) ?? 0) + 1);
    this.emptied ??= this.#empty();
  }

  async #empty(): Promise<void> {
    do {
      await sleep(PAUSE_MILLISECONDS);
      const blocked = new Set<string>();
      for (const [request, endsAt] of [...this.#requests]) {
        const lines = linesOf(request);
        const isOver =
          request.signal?.aborted ||
          (!lines.some((line) => blocked.has(line)) && (await this.#try(request)));
        if (isOver || performance.now() > endsAt) this.#remove(request);
        else for (const line of lines) blocked.add(line);
      }
    } while (this.#requests.size > 0);
    this.emptied = undefined;
  }

  /** Resolves to false if its key is still locked. */
  #try(request: Request): Promise<boolean> {
    return this.#commit(request).then(
      () => true,
      (error: unknown) => !(error instanceof Contended) && (request.reject(error), true),
    );
  }

  /** One that has not ended by now is refused. */
  #remove(request: Request): void {
    const problem = `Another transaction has locked this job's key, that of one ahead of it or their table for ${LOCKED_MILLISECONDS / 1000} s: end that transaction`;
    request.reject(expectedError('UNAVAILABLE', problem));
    this.#requests.delete(request);
    for (const line of linesOf(request)) {
      const left = (this.#lines.get(line) as number) - 1;
      if (left > 0) this.#lines.set(line, left);
      else this.#lines.delete(line);
    }
  }
}
