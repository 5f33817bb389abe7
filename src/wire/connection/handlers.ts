import { Cancellation } from '../../core/cancellation';
import { finishesWithin } from '../../core/deadline';
import type { Session } from '../../core/messages/context';
import type { MessageError } from '../../core/messages/message-error';
import { cancelledError } from '../../core/messages/refusals';
import { failure } from '../../core/messages/response';
import { OUT_OF_TIME } from '../calls/closing';
import { Responder, type Ledger, type ResponderOwner } from '../calls/responder';
import type { Answers } from './answers';
import { GoingAway } from './going-away';
import type { HandleOwner } from './handle';
import { blocksAnswers, mayRead } from './reading';
import { Sender, type Voice } from './sender';
import { Visit } from './visit';
import type { Writer } from './writer';

/** How long cancelled calls get for their answers, which a slow hook may hold up. */
const LAST_ANSWERS_MILLISECONDS = 400;

/** What a connection gives its handlers. */
export interface HandlersSetting {
  readonly writer: Writer;
  readonly answers: Answers;
  readonly ledger: Ledger;
  readonly voice: Voice | undefined;
  readonly owner: HandleOwner & { onCall(): void };
}

/** The half of a connection that runs controllers. A client without a `front` has none. */
export class Handlers implements ResponderOwner {
  readonly responder: Responder;
  readonly goingAway: GoingAway;
  readonly #setting: HandlersSetting;
  readonly #visit: Visit;
  /** Aborts when a close stops waiting for the notifications too. */
  readonly #abandoned = new Cancellation();

  constructor(setting: HandlersSetting, sessionFields?: object) {
    const { writer, answers, ledger, voice, owner } = setting;
    this.#setting = setting;
    this.goingAway = new GoingAway(writer, ledger);
    this.#visit = new Visit(new Sender(answers, owner, voice), owner, sessionFields);
    this.responder = new Responder(writer.codec, this.#visit, writer, this, ledger);
  }

  get session(): Session {
    return this.#visit.session;
  }

  /** What its rooms take. */
  get roomBytes(): number {
    return this.#visit.heldBytes;
  }

  get mayRead(): boolean {
    return mayRead(this.#setting.writer, this.responder, this.#setting.answers);
  }

  get isHeld(): boolean {
    const { writer } = this.#setting;
    return this.#visit.starting !== undefined || (writer.isBackedUp && writer.isOpen);
  }

  get isDeadlocked(): boolean {
    return blocksAnswers(this.#setting.writer, this.responder, this.#setting.answers);
  }

  onBurden(): void {
    this.#setting.owner.onBurden();
  }

  /** Returns a promise while the listeners of `Connected` run. */
  begin(): Promise<unknown> | undefined {
    return this.#visit.begin();
  }

  /** Tells the listeners of `Disconnected`, ahead of the end. */
  announceEnd(reason: MessageError): void {
    void this.#visit.announceEnd(reason.message);
  }

  /** The peer is put out. What is running is answered, and the rest is dropped. */
  dismiss(reason: MessageError): void {
    this.responder.refuseWaiting(reason);
    this.responder.dropWaiting();
    // The handler that asks for this may be a stream's, which has yet to be listed.
    queueMicrotask(() => {
      this.responder.cancelStreams(() => true);
      this.#setting.answers.endStreams(failure(cancelledError()));
    });
  }

  /** No credit can come any longer. */
  cancelCreditedStreams(): void {
    this.responder.cancelStreams(({ window }) => window !== undefined);
  }

  /** Calls are answered `CANCELLED`, and notifications run on. */
  cancel(): Promise<unknown> {
    this.#visit.stopStreams();
    return finishesWithin(this.responder.cancelCalls(), LAST_ANSWERS_MILLISECONDS);
  }

  /** A close has run out of time, so nothing more may start. */
  abandon(): void {
    this.#abandoned.abort();
    this.responder.dropWaiting(OUT_OF_TIME);
  }

  /** The link is gone. Resolves once all that was accepted has ended. */
  async end({ message }: MessageError): Promise<void> {
    const { responder } = this;
    const lastMessages = (): Promise<unknown> => this.#abandoned.bound(responder.work.ended());
    const announced = this.#visit.end(message, lastMessages);
    void responder.cancelCalls();
    queueMicrotask(() => responder.proceed());
    await announced;
    await lastMessages();
    if (this.#abandoned.aborted) responder.dropWaiting(OUT_OF_TIME);
    void responder.work.ended().then(() => this.#visit.dispose());
  }
}
