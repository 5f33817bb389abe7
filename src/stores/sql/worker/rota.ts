import type { Ending, JobRoute } from '../../../core/store/jobs';
import { tokenOf } from '../job-row';
import type { Order } from '../statements/claim';
import type { ReadyId } from '../statements/survey';
import type { SqlClaim } from './claim';

/** Each id costs a statement, so one turn claims from no more than these. */
const MOST_IDS_A_TURN = 8;

/** A worker claims ahead of its room only as many jobs as it has lately ended within this time of their coming. */
const QUICK_MILLISECONDS = 30;
const AHEAD_FOR_EACH = 2;
const MOST_AHEAD = 1000;

/** How long an id is left alone that its limits have held back. */
const REST_MILLISECONDS = { least: 10, usual: 50, most: 1000 };

/** An id whose orders bring nothing so often has its job locked, and lets the others go first. One miss may be a race. */
const MISSES_OF_A_LOCK = 2;

/** To look again for a job that goes first costs each claim a step for each id that is ready. */
const MOST_IDS_LOOKED_OVER = 32;

interface Seat {
  readonly route: JobRoute;
  /** By `performance.now()`. */
  restsUntil: number;
  /** The number of the turn in which it last claimed. */
  servedAt: number;
}

export interface RoutedOrder extends Order {
  readonly route: JobRoute;
}

export function isLimited({ job }: JobRoute): boolean {
  return job?.concurrency !== undefined || job?.rate !== undefined;
}

/** Decides how many jobs of which ids a worker claims. The lowest priority goes first, and ids that share it take turns. */
export class Rota {
  /** By token. */
  #seats = new Map<string, Seat>();
  #ready: readonly ReadyId[] = [];
  /** By token: how many of its orders have brought nothing, since any order last brought a job. */
  readonly #misses = new Map<string, number>();
  #served = 0;
  #quickEndings = 0;

  get tokens(): string[] {
    return [...this.#seats.keys()];
  }

  /** The ids that have a job ready and no handler here. */
  get foreign(): string[] {
    return this.#ready.flatMap(({ id }) => (this.#seats.has(id) ? [] : id));
  }

  /** The ids that have a job ready, and that it would not claim now. `undefined` if too many are ready to look over. */
  get passedOver(): string[] | undefined {
    if (this.#ready.length > MOST_IDS_LOOKED_OVER) return undefined;
    const claimable = new Set(this.#candidates().map(({ id }) => id));
    return this.#ready.flatMap(({ id }) => (claimable.has(id) ? [] : id));
  }

  /** Whether one of its ids has a job ready, even if that is held back. */
  get hasBacklog(): boolean {
    return this.#ready.some(({ id }) => this.#seats.has(id));
  }

  /** By `performance.now()`. */
  nextClaimAt(room: number): number {
    if (this.#wanted(room, this.#candidates()) > 0) return 0;
    const restOf = ({ id }: ReadyId): number => this.#seats.get(id)?.restsUntil ?? Infinity;
    return room > 0
      ? this.#ready.reduce((soonest, each) => Math.min(soonest, restOf(each)), Infinity)
      : Infinity;
  }

  follow(routes: readonly JobRoute[]): void {
    this.#seats = new Map(
      routes.map((route) => [tokenOf(route.id), { route, restsUntil: 0, servedAt: 0 }]),
    );
  }

  onSurvey(ready: readonly ReadyId[]): void {
    this.#ready = ready;
    for (const id of this.#misses.keys())
      if (!ready.some((each) => each.id === id)) this.#misses.delete(id);
  }

  onEnding({ token, arrivedAt }: SqlClaim, ending: Ending): void {
    const seat = this.#seats.get(token);
    if (ending.kind === 'returned') return this.#rest(token, ending.rest);
    this.#quickEndings += Number(performance.now() < arrivedAt + QUICK_MILLISECONDS);
    // It has left room under its id's limit.
    if (seat?.route.job?.concurrency) seat.restsUntil = 0;
  }

  /** An order has brought `count` jobs. If that is fewer than it asked for and some are left, a limit or a lock holds them back. */
  onClaim({ id, limits, most: asked }: Order, count: number): void {
    const { least, usual, most } = REST_MILLISECONDS;
    if (count > 0) this.#misses.clear();
    if (count === asked || !this.#ready.some((each) => each.id === id)) return;
    if (limits?.concurrency) this.#rest(id, usual);
    else if (limits?.rate) this.#rest(id, Math.min(Math.max(limits.rate.per / 50, least), most));
    else if (count === 0) this.#misses.set(id, (this.#misses.get(id) ?? 0) + 1);
  }

  /**
   * `likely` are the ids of grouped jobs that end in this turn. A group's next job tends to have the id
   * of its last, so with nothing else to claim, a guess saves a turn.
   */
  orders(room: number, likely: Iterable<string>): RoutedOrder[] {
    let candidates = this.#candidates();
    if (candidates.length === 0)
      candidates = this.#candidates(Array.from(likely, (id) => ({ id, priority: 0 })));
    let left = this.#wanted(room, candidates);
    if (left <= 0) return [];
    const best = candidates[0]?.priority as number;
    const chosen = candidates
      .slice(0, Math.min(left, MOST_IDS_A_TURN))
      .filter(({ priority }) => priority === best);
    const mostPriority = candidates[1]?.priority ?? Number.MAX_SAFE_INTEGER;
    this.#quickEndings = 0;
    return chosen.map(({ id, seat }, index) => {
      const most = Math.ceil(left / (chosen.length - index));
      left -= most;
      seat.servedAt = ++this.#served;
      const { job: limits, isKeyed = false } = seat.route;
      return { id, route: seat.route, limits, isKeyed, most, mostPriority };
    });
  }

  #candidates(ready = this.#ready): (ReadyId & { seat: Seat })[] {
    const now = performance.now();
    const awake = ready.flatMap(({ id, priority }) => {
      const seat = this.#seats.get(id);
      return seat && seat.restsUntil <= now ? { id, priority, seat } : [];
    });
    const unlocked = awake.filter(({ id }) => (this.#misses.get(id) ?? 0) < MISSES_OF_A_LOCK);
    return (unlocked.length > 0 ? unlocked : awake).sort(
      (first, second) =>
        first.priority - second.priority || first.seat.servedAt - second.seat.servedAt,
    );
  }

  /** A limit counts a job from its claim, so one that is under a limit must start at once. */
  #wanted(room: number, candidates: { seat: Seat }[]): number {
    if (candidates.length === 0) return 0;
    const mayLookAhead = !candidates
      .slice(0, MOST_IDS_A_TURN)
      .some(({ seat }) => isLimited(seat.route));
    return room + (mayLookAhead ? Math.min(AHEAD_FOR_EACH * this.#quickEndings, MOST_AHEAD) : 0);
  }

  #rest(token: string, milliseconds: number): void {
    const seat = this.#seats.get(token);
    if (seat) seat.restsUntil = Math.max(seat.restsUntil, performance.now() + milliseconds);
  }
}
