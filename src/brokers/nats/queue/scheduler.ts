import type { Id } from '../../../core/messages/id';
import type { Broker } from '../broker';
import { tokenOf } from '../subjects';
import type { Feed } from './feed';
import type { Job } from './job';
import type { JobRunner, Task } from './job-runner';

/** How long a message waits for room here, before it goes back for a worker that has some. */
const HOLD_MILLISECONDS = 50;

/**
 * Shares a worker's room among its feeds. A feed with a backlog is fetched from only as far as there
 * is room. An empty one is watched, which takes none: so several may deliver at once, and what does
 * not fit is held for a moment and then given back.
 */
export class Scheduler {
  readonly #broker: Broker;
  readonly #runner: JobRunner;
  readonly #concurrency: number;
  /** By token. */
  #ids = new Map<string, Id>();
  /** Feeds that may be able to pull. The one that has waited longest comes first. */
  readonly #idle = new Set<Feed>();
  readonly #fetching = new Set<Feed>();
  /** In the order of their coming, each with the timer that gives it back. */
  readonly #waiting = new Map<Task, NodeJS.Timeout | undefined>();
  readonly #running = new Set<Task>();
  #inHand = 0;
  /** Messages in hand that must run alone. Nothing is pulled while there is one. */
  #suspects = 0;
  #isPullDue = false;
  #isStopped = false;
  #onDrained: (() => void) | undefined;

  constructor(broker: Broker, runner: JobRunner, concurrency: number) {
    this.#broker = broker;
    this.#runner = runner;
    this.#concurrency = concurrency;
    broker.onChange(() => {
      // By the time that the broker is back, another worker may have run these.
      if (broker.status !== 'connected') for (const task of this.#waiting.keys()) this.#drop(task);
    });
  }

  setIds(ids: readonly Id[]): void {
    this.#ids = new Map(ids.map((id) => [tokenOf(id), id]));
  }

  /** For the token of each id that it has a handler for, how many messages are running. */
  census(): Map<string, number> {
    const counts = new Map([...this.#ids.keys()].map((token) => [token, 0]));
    for (const { job } of this.#running) counts.set(job.token, (counts.get(job.token) ?? 0) + 1);
    return counts;
  }

  take(job: Job, feed: Feed | undefined): void {
    this.#inHand++;
    if (feed) feed.inHand++;
    const task = this.#runner.taskFor(job, feed);
    if (task instanceof Promise) void task.then((known) => this.#admit(known));
    else this.#admit(task);
  }

  wake(feed: Feed | undefined): void {
    if (feed) this.#idle.add(feed);
    if (this.#isPullDue) return;
    this.#isPullDue = true;
    // After the promises that are due, so that one pull makes up for all that ended together.
    process.nextTick(() => queueMicrotask(() => this.#pull()));
  }

  stopPulling(): void {
    this.#isStopped = true;
  }

  /** Gives back what has not started, and resolves once the rest has ended. */
  async drain(): Promise<void> {
    for (const task of [...this.#waiting.keys()]) void this.#giveBack(task);
    if (this.#inHand > 0) await new Promise<void>((resolve) => (this.#onDrained = resolve));
  }

  #admit(task: Task): void {
    if (task.verdict === 'alone') this.#suspects++;
    this.#waiting.set(task, undefined);
    if (task.verdict === 'ended') task.job.ack();
    if (task.verdict === 'ended' || task.verdict === 'unknown' || task.job.isStale)
      return this.#drop(task);
    if (this.#onDrained) return void this.#giveBack(task);
    this.#startWaiting();
    if (!this.#waiting.has(task) || task.verdict === 'alone') return;
    this.#waiting.set(
      task,
      setTimeout(() => void this.#giveBack(task), HOLD_MILLISECONDS),
    );
  }

  #startWaiting(): void {
    for (const task of this.#waiting.keys()) {
      const id = this.#ids.get(task.job.token);
      if (id !== undefined && !this.#hasRoomFor(task)) return;
      this.#stopWaiting(task);
      if (id !== undefined) this.#running.add(task);
      const work = id === undefined ? this.#runner.passOn(task) : this.#runner.run(task, id);
      void work.then(() => this.#release(task));
    }
  }

  #hasRoomFor(task: Task): boolean {
    const [other] = this.#running;
    if (!other) return true;
    if (task.verdict === 'alone' || other.verdict === 'alone') return false;
    return this.#running.size < this.#concurrency;
  }

  async #giveBack(task: Task): Promise<void> {
    this.#stopWaiting(task);
    const trouble = await this.#runner.excuse(task);
    if (trouble === 'refused' && !this.#isStopped && !task.job.isStale) {
      // It would lose an attempt, so it stays.
      this.#waiting.set(task, undefined);
      return this.#startWaiting();
    }
    task.job.nak();
    if (task.feed) task.feed.backlog++;
    this.#release(task);
  }

  #drop(task: Task): void {
    this.#stopWaiting(task);
    task.job.letGo();
    this.#release(task, false);
  }

  #stopWaiting(task: Task): void {
    clearTimeout(this.#waiting.get(task));
    this.#waiting.delete(task);
  }

  #release(task: Task, startsNext = true): void {
    this.#running.delete(task);
    this.#inHand--;
    if (task.feed) task.feed.inHand--;
    if (task.verdict === 'alone') this.#suspects--;
    if (startsNext) this.#startWaiting();
    this.wake(task.feed);
    if (this.#inHand === 0) this.#onDrained?.();
  }

  #pull(): void {
    this.#isPullDue = false;
    let room = this.#concurrency - this.#inHand;
    if (room <= 0 || this.#suspects > 0 || this.#isStopped || !this.#broker.isSendable) return;
    for (const feed of this.#fetching) {
      if (feed.fetching === 0) this.#fetching.delete(feed);
      room -= feed.fetching;
    }
    const busy: Feed[] = [];
    for (const feed of this.#idle) {
      // A lane gives one message at a time, and is woken again when that one ends.
      const canPull = feed.isReady && !(feed.kind === 'group' && feed.inHand > 0);
      if (canPull && feed.backlog > 0) busy.push(feed);
      else this.#idle.delete(feed);
      if (canPull && feed.backlog === 0) feed.watch();
    }
    // Feeds take turns. Smaller shares would cost a pull for each message.
    const share = Math.ceil(this.#concurrency / Math.min(busy.length, 2));
    for (const feed of busy) {
      if (room <= 0) return;
      feed.fetch(feed.kind === 'group' ? 1 : Math.min(share, room, feed.backlog));
      room -= feed.fetching;
      this.#idle.delete(feed);
      this.#fetching.add(feed);
    }
  }
}
