import type { Subscription } from '@nats-io/transport-node';
import { finishesWithin } from '../../../core/deadline';
import type { JobRoute, Supply, SupplyTerms, Taker } from '../../../core/store/jobs';
import { show, type Id } from '../../../core/messages/id';
import { describeCause } from '../../../core/messages/cause';
import { warning } from '../../../core/report';
import type { Broker } from '../broker';
import { textOf, tokenOf } from '../subjects';
import { Attempts, FIRST_DELIVERY, type Deliveries } from './attempts';
import { Bookmarks } from './bookmarks';
import { censusReply, ROLL_CALL } from './census';
import { NatsClaim, type ClaimHost } from './claim';
import { DeadLetters } from './dead-letters';
import { DelayMover } from './delays';
import type { Feed } from './feed';
import { Feeds } from './feeds';
import { Notes } from './notes';
import { Publisher } from './publisher';
import { Puller } from './puller';
import type { QueuedMessage } from './queued-message';
import { Strays } from './strays';
import type { Streams } from './streams';

/** How long a closing worker's last words get to reach the broker. */
const FLUSH_MILLISECONDS = 250;

/** JetStream has no way to count across workers. */
export function checkLimits({ id, job }: JobRoute): void {
  const name = (['concurrency', 'rate'] as const).find((each) => job?.[each]);
  if (name) throw notOnNats(`the ${name} of @Job, which the id ${show(id)} has`);
}

export function notOnNats(what: string): TypeError {
  return new TypeError(
    `The queue on NATS does not have ${what}. Use sqliteStore or postgresStore.`,
  );
}

/** Brings a worker the queued messages of a broker, and hands on delayed ones. */
export class NatsSupply implements Supply, ClaimHost {
  readonly broker: Broker;
  readonly attempts: Attempts;
  readonly bookmarks: Bookmarks;
  readonly deadLetters: DeadLetters;
  readonly maxDepth: number;
  stopping: Promise<void> | undefined = undefined;
  readonly #taker: Taker;
  readonly #puller: Puller;
  readonly #mover: DelayMover;
  readonly #feeds: Feeds;
  readonly #strays: Strays;
  readonly #control: Subscription;
  /** By token. */
  #ids = new Map<string, Id>();
  /** By token: how many messages the worker has. */
  readonly #taken = new Map<string, number>();
  /** Messages that are being looked up or passed on. */
  readonly #deciding = new Set<Promise<void>>();
  #findingLanes: Promise<void> | undefined;

  private constructor(streams: Streams, taker: Taker, terms: SupplyTerms, maxDepth: number) {
    const broker = (this.broker = streams.broker);
    const publisher = new Publisher(streams);
    const notes = new Notes(publisher);
    this.attempts = new Attempts(notes);
    this.bookmarks = new Bookmarks(notes);
    this.deadLetters = new DeadLetters(publisher);
    this.maxDepth = maxDepth;
    this.#taker = taker;
    this.#strays = new Strays(streams);
    const puller = (this.#puller = new Puller(broker, taker, terms.concurrency));
    const mover = (this.#mover = new DelayMover(publisher, (letter) => taker.announce(letter)));
    const feeds = (this.#feeds = new Feeds(streams, terms.ackWait, {
      take: (job, feed) =>
        feed?.kind === 'delayed' ? mover.take(job, feed) : this.#take(job, feed),
      wake: (feed) => (feed.kind === 'delayed' ? mover.wake(feed) : puller.wake(feed)),
    }));
    publisher.onLane = (name): void => feeds.addLane(name);
    this.#control = broker.subscribe(broker.subjects.under('control', 'queue'), (message) => {
      const text = message.string();
      if (text !== ROLL_CALL) feeds.addLane(text);
      else if (message.reply) broker.tell(message.reply, this.#censusReply());
    });
  }

  static async open(
    streams: Streams,
    taker: Taker,
    terms: SupplyTerms,
    maxDepth: number,
  ): Promise<NatsSupply> {
    const problem = await streams.ensure('attempt').then(() => undefined, describeCause);
    const result = 'Until that is mended, a crash costs every message on the worker an attempt.';
    if (problem !== undefined) streams.broker.report(warning(`${problem}. ${result}`));
    const supply = new NatsSupply(streams, taker, terms, maxDepth);
    supply.attempts.isRefused = problem !== undefined;
    return supply;
  }

  async follow(routes: readonly JobRoute[]): Promise<void> {
    // A plugin that is refused here has been mounted all the same, and the other routes must go on.
    const ids = routes.filter(({ job }) => !job?.concurrency && !job?.rate).map(({ id }) => id);
    this.#ids = new Map(ids.map((id) => [tokenOf(id), id]));
    await this.#feeds.setIds(ids);
    routes.forEach(checkLimits);
    // Lanes that come into use later are announced.
    await (this.#findingLanes ??= this.broker.settle(() => this.#feeds.findLanes()));
  }

  wake(): void {
    this.#puller.wake();
  }

  async stop(): Promise<void> {
    this.#puller.stop();
    await (this.stopping = this.#feeds.close());
    await Promise.all([...this.#deciding, this.#mover.drain()]);
  }

  async close(): Promise<void> {
    this.#control.unsubscribe();
    this.#feeds.letGoOfAll();
    await finishesWithin(this.broker.settle(), FLUSH_MILLISECONDS);
  }

  #censusReply(): string {
    return censusReply(
      new Map([...this.#ids.keys()].map((token) => [token, this.#taken.get(token) ?? 0])),
    );
  }

  #take(job: QueuedMessage, feed: Feed | undefined): void {
    const [release, id] = [this.#puller.hold(feed), this.#ids.get(job.token)];
    if (id !== undefined && job.deliveries === 1 && feed?.kind !== 'group')
      return this.#handOver(id, job, feed, FIRST_DELIVERY, release);
    const deciding = this.#decide(job, feed, release).then(
      () => void this.#deciding.delete(deciding),
    );
    this.#deciding.add(deciding);
  }

  async #decide(job: QueuedMessage, feed: Feed | undefined, release: () => void): Promise<void> {
    const isPast = feed?.kind === 'group' && (await this.bookmarks.isPast(job));
    const before = isPast || job.deliveries === 1 ? FIRST_DELIVERY : await this.attempts.read(job);
    if (isPast || before === 'silent') {
      if (isPast === true) job.ack();
      else job.letGo();
      return release();
    }
    const id = this.#ids.get(job.token);
    if (id !== undefined) return this.#handOver(id, job, feed, before, release);
    const ending = await this.#strays.endingOf(job, feed?.kind === 'group', before);
    const letter = await new NatsClaim(this, textOf(job.token), job, feed, before, release).end(
      ending,
    );
    if (letter) await this.#taker.announce(letter);
  }

  #handOver(
    id: Id,
    job: QueuedMessage,
    feed: Feed | undefined,
    before: Deliveries,
    release: () => void,
  ): void {
    const { token } = job;
    const count = (change: number): unknown =>
      this.#taken.set(token, (this.#taken.get(token) ?? 0) + change);
    count(1);
    this.#taker.take(new NatsClaim(this, id, job, feed, before, () => (count(-1), release())));
  }
}
