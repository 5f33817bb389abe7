import { Line } from '../line';
import type { DeadLetter } from '../messages/jobs';
import type { Claim, Ending, Taker } from '../store/jobs';
import { SharedPlaces, type Share } from './shared-places';

/** How long a job waits for a place here, before it goes back for a worker that has one. */
const HOLD_MILLISECONDS = 50;

/** How long the other jobs first get to end, for one that must run alone. It doubles until they do. */
const FIRST_PATIENCE = 1000;

/** A worker that could not run a job alone leaves its id to the others for so long. */
const SUSPECT_REST = 500;

/** For a job that needs this key. Gives what it is to wait for, or the pause with which it is to go back. */
export type SharePlace = (key: string, mostWaiting?: number) => Promise<void> | number | undefined;

export interface Runner {
  mustRunAlone(claim: Claim): boolean;
  /** Resolves once the handler has ended. Never rejects. */
  run(claim: Claim, isAlone: boolean, sharePlace: SharePlace): Promise<Ending>;
  announce(letter: DeadLetter): Promise<unknown>;
}

interface Task {
  readonly claim: Claim;
  readonly isAlone: boolean;
  /** Set once it has had to wait. */
  leavesAt: number;
  /** Set if it shares its place with the other jobs for a key. */
  share: Share | undefined;
}

/** Starts a worker's jobs as far as its `concurrency` allows, and gives back those that wait too long. */
export class Places implements Taker {
  readonly #concurrency: number;
  readonly #runner: Runner;
  readonly #onRoom: () => void;
  readonly #waiting = new Line<Task>();
  readonly #shared = new SharedPlaces();
  /** The places that are taken. */
  #running = 0;
  #isTakenAlone = false;
  /** Jobs that wait to run alone, or do. */
  #suspects = 0;
  /** Jobs that were taken, and whose endings are not yet recorded. */
  #inHand = 0;
  #patience = FIRST_PATIENCE;
  #timer: ReturnType<typeof setInterval> | undefined;
  #isStopped = false;
  #onIdle: (() => void) | undefined;

  constructor(concurrency: number, runner: Runner, onRoom: () => void) {
    this.#concurrency = concurrency;
    this.#runner = runner;
    this.#onRoom = onRoom;
  }

  get room(): number {
    if (this.#suspects > 0 || this.#isStopped) return -Infinity;
    return this.#concurrency - this.#running - this.#waiting.size;
  }

  get isIdle(): boolean {
    return this.#inHand === 0;
  }

  take(claim: Claim): void {
    const task = {
      claim,
      isAlone: this.#runner.mustRunAlone(claim),
      leavesAt: Infinity,
      share: undefined,
    };
    this.#inHand++;
    if (task.isAlone) this.#suspects++;
    if (this.#isStopped || claim.isStale) return this.#giveBack(task);
    if (this.#waiting.size === 0 && this.#hasRoomFor(task)) return void this.#start(task);
    task.leavesAt = performance.now() + (task.isAlone ? this.#patience : HOLD_MILLISECONDS);
    this.#waiting.add(task);
    this.#timer ??= setInterval(() => this.#giveBackLate(), HOLD_MILLISECONDS / 2);
  }

  announce(letter: DeadLetter): Promise<unknown> {
    return this.#runner.announce(letter);
  }

  /** Starts no more, and gives back what has not started. */
  stop(): void {
    this.#isStopped = true;
    this.#giveBackLate();
  }

  idle(): Promise<void> {
    return new Promise((resolve) => (this.isIdle ? resolve() : (this.#onIdle = resolve)));
  }

  #hasRoomFor({ isAlone }: Task): boolean {
    if (this.#running === 0) return true;
    return !isAlone && !this.#isTakenAlone && this.#running < this.#concurrency;
  }

  #mustGo({ claim, leavesAt }: Task): boolean {
    return this.#isStopped || claim.isStale || (claim.isReturnable && performance.now() > leavesAt);
  }

  async #start(task: Task): Promise<void> {
    const { claim, isAlone } = task;
    this.#running++;
    if (isAlone) [this.#isTakenAlone, this.#patience] = [true, FIRST_PATIENCE];
    const ending = await this.#runner.run(claim, isAlone, (key, mostWaiting) =>
      this.#share(task, key, mostWaiting),
    );
    const recorded = this.#record(claim, ending);
    if (isAlone) {
      // Until then, a crash of the next job would be taken for its own.
      await recorded;
      this.#isTakenAlone = false;
      this.#suspects--;
    }
    if (!task.share || task.share.leave()) this.#running--;
    this.#proceed();
    await recorded;
    this.#release();
  }

  #share(task: Task, key: string, mostWaiting?: number): ReturnType<SharePlace> {
    const share = this.#shared.join(key, task.claim.priority ?? 0, mostWaiting);
    if (typeof share === 'number') return share;
    task.share = share;
    if (!share.turn) return undefined;
    this.#running--;
    // Not from inside this job's start, or a backlog would nest ever deeper.
    queueMicrotask(() => this.#proceed());
    return share.turn;
  }

  /** It looks at the time too, since handlers that never yield keep the timer from firing. */
  #proceed(): void {
    for (let task; (task = this.#waiting.first) && this.#hasRoomFor(task);) {
      this.#waiting.delete(task);
      if (this.#mustGo(task)) this.#giveBack(task);
      else void this.#start(task);
    }
    this.#onRoom();
  }

  #giveBackLate(): void {
    const late = this.#waiting.list().filter((task) => this.#mustGo(task));
    if (late.some(({ isAlone }) => isAlone) && !this.#isTakenAlone) this.#patience *= 2;
    for (const task of late) {
      this.#waiting.delete(task);
      this.#giveBack(task);
    }
    if (late.length > 0) this.#proceed();
    if (this.#waiting.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #giveBack({ claim, isAlone }: Task): void {
    if (isAlone) this.#suspects--;
    const rest = isAlone && !this.#isTakenAlone ? SUSPECT_REST : 0;
    const ending = { kind: 'returned', history: claim.history, pause: 0, rest } as const;
    void this.#record(claim, ending).then(() => this.#release());
  }

  async #record(claim: Claim, ending: Ending): Promise<void> {
    const letter = await claim.end(ending);
    if (letter) await this.announce(letter);
  }

  #release(): void {
    if (--this.#inHand > 0) return;
    this.#onIdle?.();
    this.#onRoom();
  }
}
