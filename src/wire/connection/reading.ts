import type { Responder } from '../calls/responder';
import type { Answers } from './answers';
import type { Writer } from './writer';

// When a connection stops reading, which holds its peer back.

/** Reading goes on until this much waits, so that a cancellation or a goodbye is still seen. */
const MOST_WAITING_BYTES = 256 * 1024;

type Waiting = Pick<Responder, 'waitingBytes' | 'hasStreams'>;
type Calls = Pick<Answers, 'areAwaited'>;

/** More may wait while an answer, an item, a credit or an acknowledgement can be on its way. */
function mostWhileExpecting({ codec }: Writer): number {
  return Math.max(codec.endpoint.limits.maxUnsentBytes, MOST_WAITING_BYTES);
}

export function mayRead(writer: Writer, responder: Waiting, answers: Calls): boolean {
  const isExpecting = answers.areAwaited || responder.hasStreams || writer.expectsAcks;
  const most = isExpecting ? mostWhileExpecting(writer) : MOST_WAITING_BYTES;
  // A client reads on though its server does not, or each could wait for the other.
  const isBehind =
    writer.isBackedUp &&
    writer.isOpen &&
    !writer.codec.peer.isServer &&
    (!isExpecting || writer.unsentBytes > most);
  return responder.waitingBytes <= most && !isBehind;
}

/** Whether so much waits that the answer to a call of ours cannot be read. */
export function blocksAnswers(writer: Writer, responder: Waiting, answers: Calls): boolean {
  return answers.areAwaited && responder.waitingBytes > mostWhileExpecting(writer);
}
