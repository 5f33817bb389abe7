import { entry } from '../entry';
import type { MessageError } from '../messages/message-error';
import { withCockatiel, type ExecutionPolicy } from './cockatiel';
import type { Attempt, Call } from './policy';

// A plugin may bring its own copy of version 0.1.0, whose decorators recorded behaviour: at first
// a cockatiel policy, and later a function that works on a context with the engine's state in it.
// Such plugins must go on working, so this file stays. Nothing else knows of those shapes.

interface Wrapper {
  wrap(
    next: (context: OldContext) => unknown,
    route: { controller: string },
  ): (context: OldContext) => unknown;
}

interface OldDeadline {
  suspend(): void;
  restart(): void;
}

export function isOfEarlierRelease(record: object): boolean {
  return 'execute' in record || 'wrap' in record;
}

/** `front` stands for the front controller. */
export function withEarlierPolicy(next: Call, record: object, front: object, owner: string): Call {
  if ('execute' in record) return withCockatiel(next, record as ExecutionPolicy);
  const wrapped = (record as Wrapper).wrap(({ present }) => next(present), { controller: owner });
  return (attempt) => wrapped(oldContextOf(attempt, front));
}

const oldContexts = new WeakMap<Attempt, OldContext>();

function oldContextOf(attempt: Attempt, front: object, shared?: OldRunning): OldContext {
  return entry(oldContexts, attempt, () => {
    // The same object goes to a key function, which reads what any context has.
    const get = (engine: OldContext, name: string | symbol): unknown =>
      Reflect.get(name in engine ? engine : attempt.context, name);
    return new Proxy(new OldContext(attempt, front, shared ?? new OldRunning(attempt)), { get });
  });
}

/** Shared by a message and its attempts. */
class OldRunning {
  overdue: Promise<unknown> | undefined;

  constructor(readonly present: Attempt) {}

  get stream(): 'flowing' | undefined {
    return this.present.hasSentItems ? 'flowing' : undefined;
  }

  outlast(handler: PromiseLike<unknown>): void {
    this.present.outlast(handler);
    this.overdue = Promise.allSettled([this.overdue, handler]);
  }
}

class OldContext {
  readonly target: { router: object };

  constructor(
    readonly present: Attempt,
    front: object,
    readonly running: OldRunning,
  ) {
    this.target = { router: front };
  }

  get parent(): OldContext | undefined {
    const { parent } = this.present;
    return parent && oldContextOf(parent, this.target.router);
  }

  get delivery(): Attempt['delivery'] {
    return this.present.delivery;
  }

  get stopped(): Attempt['stopped'] {
    return this.present.stopped;
  }

  get stopping(): Attempt['stopping'] {
    return this.present.stopping;
  }

  set deadline(deadline: OldDeadline) {
    this.present.watchPauses({
      onPause: () => deadline.suspend(),
      onResume: () => void deadline.restart(),
    });
  }

  stop(error: MessageError): void {
    this.present.stop(error);
  }

  fail(thrown: unknown): unknown {
    return this.present.fail(thrown);
  }

  fork(isRetry: boolean): OldContext {
    return oldContextOf(this.present.fork(isRetry), this.target.router, this.running);
  }
}
