import { copyOf } from '../copy';
import type { Effects, Invocation } from '../dispatch/invocation/invocation';
import type { Connection } from '../messages/connection';
import { checkedId } from '../messages/definition';
import type { Id } from '../messages/id';
import type { ContextJobs, EnqueueOptions } from '../messages/jobs';
import {
  checkRoom,
  checkRooms,
  type NotifyOptions,
  type Presence,
  type Rooms,
} from '../messages/rooms';
import { exceptedIds } from '../rooms/all-rooms';
import type { Move } from '../rooms/local-rooms';
import { keptData } from '../rooms/member-data';
import type { HeldJobs } from './held-jobs';

/** It gives a promise if what follows it must wait, as for other machines to move their members. */
export type Effect = () => unknown;

interface Held {
  readonly run: Effect;
  /** Set for what waits only to keep its order, and is done even if nothing is saved. */
  readonly isCertain?: boolean;
}

/** Stands in for a context's jobs, rooms and connection during one attempt, and holds back what it asks of them. */
export class HeldEffects implements Effects {
  isForgotten = false;
  readonly #message: Invocation;
  readonly #attempt: Invocation;
  readonly #heldJobs: HeldJobs;
  readonly #held: Held[] = [];
  #jobs: ContextJobs | undefined;
  #rooms: (Rooms & Presence) | undefined;
  #connection: Connection | undefined;
  #hasEnded = false;

  /** `attempt` is a fork of `message`, whose own parts act at once. */
  constructor(message: Invocation, attempt: Invocation, jobs: HeldJobs) {
    this.#message = message;
    this.#attempt = attempt;
    this.#heldJobs = jobs;
  }

  get jobs(): ContextJobs {
    const held = this.#heldJobs;
    return (this.#jobs ??= {
      enqueue: (id: unknown, payload?: unknown, options?: EnqueueOptions) =>
        this.#rejection('jobs.enqueue') ?? held.enqueue(id, payload, options),
      cancel: (id, key) =>
        this.#rejection('jobs.cancel') ??
        new Promise<undefined>((resolve) => resolve(void held.cancel(id, key))),
      get: (sequence) => this.#message.jobs.get(sequence),
    });
  }

  get rooms(): Rooms & Presence {
    if (this.#rooms) return this.#rooms;
    const { rooms } = this.#message;
    const notify = (
      named: string | readonly string[],
      target: unknown,
      payload?: unknown,
      options?: NotifyOptions,
    ): void => {
      const [id, copy] = [checkedId('notify', target), copyOf(payload)];
      const kept = { ...options, except: exceptedIds(options) };
      const names = checkRooms(named);
      this.#hold('rooms.notify', () => rooms.notify(names, id, copy, kept));
    };
    const close: Rooms['close'] = async (room, reason) => {
      checkRoom(room);
      await this.#afterHeld(() => rooms.close(room, reason));
    };
    const moving =
      (verb: Move): Presence[Move] =>
      async (room, other) => {
        const names = [checkRoom(room), checkRoom(other)] as const;
        await this.#afterHeld(() => rooms[verb](...names));
      };
    return (this.#rooms = {
      ...rooms,
      notify,
      close,
      join: moving('join'),
      leave: moving('leave'),
    });
  }

  get connection(): Connection | undefined {
    const { connection } = this.#message;
    return connection && (this.#connection ??= this.#standInFor(connection));
  }

  readonly forget = (): void => {
    if (!this.#refusal('forget')) this.isForgotten = true;
  };

  /** The attempt is over, and takes no further call. */
  end(): void {
    this.#hasEnded = true;
  }

  /** What is to be done, now that it is known whether the attempt has counted. */
  release(hasCounted: boolean): Effect[] {
    return this.#held
      .splice(0)
      .flatMap(({ run, isCertain }) => (hasCounted || isCertain ? run : []));
  }

  #standInFor(connection: Connection): Connection {
    return {
      id: connection.id,
      get rooms(): ReadonlySet<string> {
        return connection.rooms;
      },
      notify: (target: unknown, payload?: unknown): boolean => {
        const [id, copy]: [Id, unknown] = [checkedId('notify', target), copyOf(payload)];
        return this.#hold('connection.notify', () => connection.notify(id, copy));
      },
      join: (room, data): void => {
        const [name, copy] = [checkRoom(room), keptData(data)?.value];
        this.#hold('connection.join', () => connection.join(name, copy));
      },
      leave: (room): void => {
        const name = checkRoom(room);
        this.#hold('connection.leave', () => connection.leave(name));
      },
      dispatch: (...call) => connection.dispatch(...call),
      stream: (...call) => connection.stream(...call),
      close: (reason) => void this.#afterHeld(() => connection.close(reason)),
    };
  }

  #hold(verb: string, push: Effect): boolean {
    return !this.#refusal(verb) && this.#held.push({ run: push }) > 0;
  }

  /** A close or a move of members that went ahead of what is held would change who hears that. */
  #afterHeld(act: Effect): unknown {
    return this.#held.length > 0 ? this.#held.push({ run: act, isCertain: true }) : act();
  }

  /**
   * A late call comes from a timer or a listener as often as not, where a throw would end the process.
   * So `onError` is told. A handler that is still running after its message has failed is only refused.
   */
  #refusal(verb: string): Error | undefined {
    const { stopped } = this.#attempt;
    if (!this.#hasEnded) return stopped;
    const error = new TypeError(
      `context.${verb} was called after its keyed handler had ended, and does nothing: call it before the handler returns, or enqueue a job with a delay.`,
    );
    this.#attempt.report(error);
    return error;
  }

  #rejection(verb: string): Promise<never> | undefined {
    const refusal = this.#refusal(verb);
    const rejection = refusal && Promise.reject(refusal);
    rejection?.catch(() => undefined);
    return rejection;
  }
}
