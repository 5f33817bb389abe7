import type { Backend } from '../../core/dispatch/backend';
import { show, type Id } from '../../core/messages/id';
import type { MessageError } from '../../core/messages/message-error';
import type { Report } from '../../core/report';
import type { ConnectionLimits } from '../limits';
import type { Peer } from '../protocol';

/** What all the clients of one server share. A client has one of its own. */
export interface Endpoint {
  /** Missing on a client that has no controllers. */
  readonly backend: Backend | undefined;
  readonly limits: ConnectionLimits;
  readonly isOrdered: boolean;
  /** The default deadline of a call to the other end. */
  readonly timeout: number;
  readonly report: Report;
  /** Reports what a peer can cause at will, without flooding the log. */
  readonly warn: (kind: string, describe: () => string | Error) => void;
  /** Asked for the meta of each message that is sent. */
  readonly meta?: (() => Readonly<Record<string, string>>) | undefined;
  readonly describe?: (() => unknown) | undefined;
  readonly publishable?: readonly string[] | undefined;
  /** Sees each message as it arrives. */
  readonly onMessage?: (id: Id, payload: unknown) => void;
}

/** Tells the operator of a refusal that only the peer would otherwise learn of. */
export function logRefusal(
  { warn }: Endpoint,
  { transport, remoteAddress = 'no address' }: Peer,
  error: MessageError,
  kind: string,
  id?: unknown,
): MessageError {
  warn(kind, () => {
    const what = id === undefined ? '' : `, message ${show(id)}`;
    return `${error.message} (${error.code} on ${transport}, ${remoteAddress}${what}).`;
  });
  return error;
}
