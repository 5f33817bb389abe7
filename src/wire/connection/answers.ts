import type { MessageError } from '../../core/messages/message-error';
import { failure, type MessageResponse } from '../../core/messages/response';
import type { Answerer, Caller } from '../calls/caller';
import type { Control } from '../protocol';
import type { Writer } from './writer';

/** Takes what the other end says of this end's calls to their caller, and ends those that it never will answer. */
export class Answers implements Answerer {
  readonly line: Writer;
  /** Whether the other end has shown that it knows our extensions. */
  isPigeonhole = false;
  /** What new calls get, once none can be sent. */
  silence: MessageResponse | undefined = undefined;
  #caller: Caller | undefined;
  #isCallerOwn = false;
  #knowsStreams = false;

  /** A client gives its caller, which outlasts the connection. */
  constructor(line: Writer, caller: Caller | undefined) {
    this.line = line;
    this.#caller = caller;
  }

  get areAwaited(): boolean {
    return this.#caller?.isWaiting === true;
  }

  get mayLackStreams(): boolean {
    const { codec } = this.line;
    return codec.peer.isServer === true && !this.#knowsStreams && codec.hasWord('pong');
  }

  /** Most of a server's connections never call, so their caller is made at the first. */
  callerOr(make: () => Caller): Caller {
    this.#isCallerOwn ||= !this.#caller;
    return (this.#caller ??= make());
  }

  onAnswer(callId: number, response: MessageResponse): void {
    this.#caller?.onAnswer(this, callId, response);
  }

  heed(control: Control, bytes: number): void {
    const { type } = control;
    this.isPigeonhole ||= type === 'ping' || type === 'pong';
    this.#knowsStreams ||= type === 'item' || type === 'pong';
    if (type === 'item') this.#caller?.onItem(this, Number(control.call), control.item, bytes);
  }

  /** Ends the streams that this end reads. */
  endStreams(last: MessageResponse): void {
    this.#caller?.endStreamsOn(this.line, last);
  }

  /** A client's new messages go to another connection, which the handlers of this one must not reach. */
  stopSending(error: MessageError): void {
    this.silence ??= failure(error);
  }

  /** No more answers can come. */
  giveUp(error: MessageError): void {
    const caller = this.#caller;
    this.stopSending(error);
    caller?.fail(caller.callsOn(this.line), failure(error));
    if (this.#isCallerOwn) void caller?.close(0);
  }
}
