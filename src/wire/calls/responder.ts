import { isPending } from '../../core/dispatch/steps/step';
import { show } from '../../core/messages/id';
import {
  expectedError,
  isMessageError,
  type MessageError,
} from '../../core/messages/message-error';
import { cancelledError } from '../../core/messages/refusals';
import { failure, success, type MessageResponse } from '../../core/messages/response';
import { warning } from '../../core/report';
import type { Frame } from '../framing/framing';
import { holdsLargeInteger } from '../json';
import { isDeeperThan, tooDeep } from '../limits';
import type { Control, IncomingMessage } from '../protocol';
import type { StreamWriter } from '../stream-writer';
import type { Codec, Outlet } from './codec';
import { Inbox, type InboxOwner } from './inbox';
import { IncomingCall, type CallHost, type Origin } from './incoming-call';
import { OpenCalls, type Work } from './open-calls';
import { OutgoingStreams, type Channel } from './outgoing-streams';

/** What holds a waiting message, besides its own bytes. */
const OVERHEAD_BYTES = 128;

function warnIfRounded({ id, payload }: IncomingMessage, { endpoint }: Codec): void {
  if (!holdsLargeInteger(payload)) return;
  const remedy = 'have it sent as text, or give envelope or webhook exactIntegers: true';
  const problem = `An integer in the message ${show(id)} is past 2^53, and may be rounded`;
  endpoint.warn('rounded', () => `${problem}: ${remedy}.`);
}

export interface ResponderOwner {
  /** Whether nothing may start for now. */
  readonly isHeld: boolean;
  /** Whether so much waits that an answer which a handler needs cannot be read. */
  readonly isDeadlocked?: boolean;
  /** What waits, or what is expected of the peer, has changed. */
  onBurden(): void;
}

/** Is told of each message that is taken, and of its end. */
export interface Ledger {
  owe(debt: object): void;
  settle(debt: object): void;
}

function noStreamHere(): MessageError {
  const problem = 'A stream needs a request of its own, with an id and outside a batch';
  return expectedError('INVALID_PAYLOAD', problem);
}

/** Runs what one peer sends, and answers each message once. */
export class Responder implements CallHost, InboxOwner<IncomingCall> {
  readonly codec: Codec;
  readonly origin: Origin;
  readonly #channel: Channel;
  readonly #owner: ResponderOwner;
  readonly #ledger: Ledger | undefined;
  readonly #inbox: Inbox<IncomingCall>;
  readonly #open = new OpenCalls();
  #streams: OutgoingStreams | undefined;
  /** What a waiting call gets when its turn comes. */
  #refusal: MessageError | undefined;
  #isCancelled = false;

  constructor(
    codec: Codec,
    origin: Origin,
    channel: Channel,
    owner: ResponderOwner,
    ledger?: Ledger,
  ) {
    const { isOrdered, limits } = codec.endpoint;
    this.codec = codec;
    this.origin = origin;
    this.#channel = channel;
    this.#owner = owner;
    this.#ledger = ledger;
    this.#inbox = new Inbox(isOrdered ? 1 : limits.maxInFlight, this);
  }

  get work(): Work {
    return this.#open;
  }

  get waitingBytes(): number {
    return this.#inbox.waitingBytes;
  }

  get heldBytes(): number {
    return this.waitingBytes + (this.#streams?.heldBytes ?? 0);
  }

  get hasStreams(): boolean {
    return (this.#streams?.size ?? 0) > 0;
  }

  get isHeld(): boolean {
    return this.#owner.isHeld;
  }

  accept(message: IncomingMessage, bytes: number, outlet: Outlet, isInBatch: boolean): void {
    const { maxDepth } = this.codec.endpoint.limits;
    const { id, payload, verb, replyTo } = message;
    if (message.isRounded) warnIfRounded(message, this.codec);
    // Each level of nesting takes a byte at least.
    if ((bytes > maxDepth || isInBatch) && isDeeperThan(payload, maxDepth))
      this.refuse(message, this.codec.refused(tooDeep(maxDepth), 'depth', id), outlet);
    else if (verb === 'stream' && (isInBatch || replyTo === undefined))
      this.refuse(message, noStreamHere(), outlet);
    else this.#take(new IncomingCall(this, message, bytes + OVERHEAD_BYTES, outlet, undefined));
  }

  /** Where order is asked for, a refusal waits for its turn: the peer may match answers by that alone. */
  refuse({ id, replyTo }: Partial<IncomingMessage>, error: MessageError, outlet: Outlet): void {
    if (this.codec.endpoint.isOrdered && replyTo !== undefined && this.#open.size > 0)
      this.#take(new IncomingCall(this, { id, replyTo }, OVERHEAD_BYTES, outlet, error));
    else this.codec.answer(failure(error), { id, replyTo }, outlet);
  }

  /** None of these waits behind other messages. */
  heed(control: Control): void {
    if (control.type === 'cancel') {
      for (const call of this.#open.named(control.call)) this.#cancel(call, control.isSilent);
    } else if (
      control.type === 'credit' &&
      Number.isSafeInteger(control.items) &&
      control.items > 0
    ) {
      for (const call of this.#open.named(control.call)) call.writer?.grant(control.items);
    }
  }

  /** Whatever held messages back has ended. Calls go first. */
  proceed(): void {
    this.#inbox.proceed();
    this.#streams?.resume();
  }

  /** No call that waits will run. Each is answered with this, in its turn where order is asked for. */
  refuseWaiting(error: MessageError): void {
    this.#refusal ??= error;
    if (!this.codec.endpoint.isOrdered) this.answerWaiting(error);
  }

  /** Refuses the calls that wait, now and in their order. Returns how many they were. */
  answerWaiting(error: MessageError): number {
    const calls = this.#open.list().filter((call) => call.stage === 'waiting' && call.isAnswerable);
    for (const call of calls) this.#withdraw(call, call.refusal ?? this.#refusal ?? error);
    return calls.length;
  }

  /** Drops the notifications that wait. Their sender cannot be told, so the operator is told `why`. */
  dropWaiting(why?: string): void {
    const dropped = this.#open
      .list()
      .filter((call) => call.stage === 'waiting' && !call.isAnswerable);
    for (const call of dropped) this.#withdraw(call, undefined);
    if (dropped.length === 0 || why === undefined) return;
    const { endpoint, peer } = this.codec;
    const from = peer.remoteAddress ?? peer.transport;
    endpoint.report(
      warning(`${why}, so notifications from ${from} did not run: ${dropped.length}.`),
    );
  }

  cancelStreams(matches: (message: IncomingMessage) => boolean): void {
    for (const call of this.#open.list())
      if (call.message.verb === 'stream' && matches(call.message)) this.#cancel(call);
  }

  /** Answers every open call with `CANCELLED`, and resolves once it has. Notifications run on. */
  async cancelCalls(): Promise<void> {
    this.#isCancelled = true;
    this.refuseWaiting(cancelledError());
    const started = this.#open.list().filter(({ stage }) => stage !== 'waiting');
    for (const call of started) call.cancel();
    await this.#open.ended(started.filter(({ isAnswerable }) => isAnswerable));
    this.answerWaiting(cancelledError());
  }

  // What its inbox and its calls tell.

  start(call: IncomingCall): void {
    const refusal = call.refusal ?? (call.isAnswerable ? this.#refusal : undefined);
    const opened = refusal ?? (call.message.verb === 'stream' ? this.#openStream(call) : undefined);
    if (opened && isMessageError(opened)) return this.#end(call, failure(opened));
    const outcome = call.run(opened);
    if (!isPending(outcome)) return this.#end(call, outcome);
    this.#open.add(call);
    if (this.#isCancelled) call.cancel();
    void outcome.then((response) => this.#end(call, response));
  }

  /** A stream that is open leaves its room to calls. */
  onStreamOpen(): void {
    this.#inbox.release();
  }

  onWaitingChange(): void {
    this.#owner.onBurden();
  }

  /** Where order is asked for, to wait is the point. A notification cannot be refused, so it waits on too. */
  onStall(): void {
    const { isOrdered, limits } = this.codec.endpoint;
    if (isOrdered && !this.#owner.isDeadlocked) return;
    const limit = isOrdered ? 1 : limits.maxInFlight;
    const problem = `The connection has its limit of ${limit} messages in flight`;
    const error = expectedError('OVERLOADED', problem, { limit });
    if (this.answerWaiting(error) > 0) this.codec.refused(error, 'in flight');
  }

  #take(call: IncomingCall): void {
    this.#ledger?.owe(call);
    if (this.#inbox.startIfClear(call)) return;
    call.keepPlace();
    this.#open.add(call);
    this.#inbox.add(call);
  }

  #openStream({ message }: IncomingCall): StreamWriter<Frame> | MessageError {
    const opened = (this.#streams ??= new OutgoingStreams(this.codec, this.#channel)).open(message);
    this.#owner.onBurden();
    return opened;
  }

  #end(call: IncomingCall, response: MessageResponse): void {
    const { writer, lingering, stage } = call;
    call.answer((writer && this.#streams?.finish(writer, response, lingering)) ?? response);
    this.#open.delete(call);
    if (stage !== 'streaming') {
      // A cancelled handler keeps its room until it has ended, but nobody waits for it.
      if (lingering) void lingering.then(() => this.#inbox.release());
      else this.#inbox.release();
    }
    this.#ledger?.settle(call);
  }

  #cancel(call: IncomingCall, isSilent = false): void {
    call.cancel(isSilent);
    if (call.stage === 'waiting') this.#withdraw(call, cancelledError());
  }

  #withdraw(call: IncomingCall, error: MessageError | undefined): void {
    // Answering one can end the connection, and with it the others.
    if (!this.#open.delete(call)) return;
    this.#inbox.withdraw(call);
    call.answer(error ? failure(error) : success());
    this.#ledger?.settle(call);
  }
}
