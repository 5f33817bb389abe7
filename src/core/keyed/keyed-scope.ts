import { finishesWithin } from '../deadline';
import type { Invocation } from '../dispatch/invocation/invocation';
import type { HandlerCall } from '../dispatch/steps/handler-call';
import type { Step } from '../dispatch/steps/step';
import type { JobChecker } from '../jobs/job-checker';
import { show } from '../messages/id';
import { isMessageError } from '../messages/message-error';
import { failure, type MessageResponse } from '../messages/response';
import type { Keyed } from '../registry/keyed';
import { throttled, type Report } from '../report';
import type { Lifecycle } from '../scopes/lifecycle';
import { storeFailureHider } from '../store/hidden-failure';
import type { Commit, Lease, StateStore } from '../store/state-store';
import type { StoreSlot } from '../store/store-slot';
import { Attempts } from './attempts';
import { KeyLines, labelOf, type Turn } from './key-lines';
import { keyOf } from './key-of';

/** How long a handler that runs on after its message has failed keeps the key. Nothing of it can count. */
const LATE_HANDLER_MILLISECONDS = 1000;

const LOST_KEY =
  'A message lost its key before its commit, and saved nothing. Was the event loop blocked, the process paused or the store away?';

interface KeyedHost {
  readonly slot: Pick<StoreSlot, 'store'>;
  readonly lifecycle: Lifecycle;
  readonly checker: JobChecker;
  readonly report: Report;
}

/** Runs the messages of keyed controllers: the wait for the key, the attempts, the commit, and then the pushes. */
export class KeyedScope {
  readonly #host: KeyedHost;
  readonly #hide: (error: unknown) => unknown;
  readonly #warn: ReturnType<typeof throttled>;
  /** By the message that all the forks of its policies share. */
  readonly #attempts = new WeakMap<object, Attempts>();
  #lines: KeyLines | undefined;

  constructor(host: KeyedHost) {
    this.#host = host;
    this.#warn = throttled(host.report);
    this.#hide = storeFailureHider(host.report);
  }

  /** `around` adds what runs while the key is held: the policies, and the check of the output. */
  serving(keyed: Keyed, around: (attempt: HandlerCall) => Step): HandlerCall {
    const { slot, lifecycle, checker } = this.#host;
    // Start-up has made sure of it.
    const store = slot.store?.states as StateStore;
    const [host, lines] = [
      { lifecycle, checker, store, keyed },
      (this.#lines ??= new KeyLines(store)),
    ];
    const step = around((fork) => (this.#attempts.get(fork.running) as Attempts).run(fork));
    return async (message) => {
      if (message.delivery?.isUnderKey) return refuseNested(keyed, message);
      const key = { name: keyed.name, key: keyOf(keyed, message) };
      if (message.delivery?.awaitPlace) {
        const refusal = (await message.delivery.awaitPlace(labelOf(key))) ?? message.stopped;
        if (refusal) return failure(refusal);
      }
      let turn: Turn;
      try {
        turn = await lines.enter(key, message);
      } catch (error) {
        return this.#undone(message, error);
      }
      const attempts = new Attempts(host, turn.lease.saved);
      this.#attempts.set(message.running, attempts);
      return this.#inTurn(turn, message, attempts, step);
    };
  }

  async #inTurn(
    turn: Turn,
    message: Invocation,
    attempts: Attempts,
    step: Step,
  ): Promise<MessageResponse> {
    const { lease } = turn;
    let settling: Promise<void> | undefined;
    const giveUp = (): void =>
      turn.end(async () => {
        await (settling = attempts.settle(false));
        await finishesWithin(attempts.ended(), LATE_HANDLER_MILLISECONDS);
        await lease.pass();
      });
    // The step would wait for a handler that does not heed its signal.
    message.stopping.listen(giveUp);
    const response = (await this.#refusalAtTurn(lease, message)) ?? (await step(message));
    const failed = response.ok ? failureIfStopped(message) : response;
    if (failed) {
      giveUp();
      await settling;
      return failed;
    }
    message.seal();
    const claim = message.delivery?.claim;
    const ending = claim && { claim, value: response.unwrap() };
    const answer = this.#commit(lease, message, { ...attempts.draft, ending }).then(
      async (unsaved) => (await attempts.settle(!unsaved), unsaved ?? response),
    );
    // The next message's pushes must not pass these.
    turn.end(() => answer);
    return answer;
  }

  /** The message that had the key before may have replaced this one's job, which must then not start. */
  async #refusalAtTurn(lease: Lease, message: Invocation): Promise<MessageResponse | undefined> {
    const { delivery } = message;
    try {
      if (delivery?.claim && delivery.job?.key !== undefined) await lease.check(delivery.claim);
    } catch (error) {
      return this.#undone(message, error);
    }
    return failureIfStopped(message) ?? void delivery?.onLimit?.(undefined);
  }

  /** Resolves to the answer, if the commit is not known to have landed. */
  async #commit(
    lease: Lease,
    message: Invocation,
    commit: Commit,
  ): Promise<MessageResponse | undefined> {
    try {
      if (await lease.commit(commit)) return undefined;
    } catch (error) {
      const response = this.#undone(message, error);
      if (!isMessageError(error) || error.code !== 'TIMEOUT') return response;
      const problem = 'The store did not answer, so this message may or may not have counted';
      return failure('TIMEOUT', problem, { outcome: 'unknown' });
    }
    message.delivery?.onUndone?.();
    // A job that was cancelled ends here too, and that is no news.
    if (message.delivery?.job?.key === undefined) this.#warn('lost', () => LOST_KEY);
    return failure(
      'UNAVAILABLE',
      'This process has lost its turn at the key, so nothing was saved',
    );
  }

  /** The response to a message that could not have its turn or its commit. That costs a job no attempt. */
  #undone(message: Invocation, error: unknown): MessageResponse {
    message.delivery?.onUndone?.();
    return message.fail(this.#hide(error));
  }
}

function failureIfStopped({ stopped }: Invocation): MessageResponse | undefined {
  return stopped && failure(stopped);
}

/** Two messages that each held a key and waited for the other's would never end. */
function refuseNested({ name }: Keyed, message: Invocation): MessageResponse {
  const problem = `A keyed message cannot send ${show(message.context.id)}, which needs a key of ${show(name)}: enqueue it with context.jobs`;
  message.report(new TypeError(`${problem}.`));
  return failure('INTERNAL', problem);
}
