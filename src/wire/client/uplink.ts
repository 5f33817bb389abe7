import type { Deadline } from '../../core/deadline';
import type { MessageError } from '../../core/messages/message-error';
import { runReported, type Report } from '../../core/report';
import type { Caller } from '../calls/caller';
import type { ConnectionStatus } from '../remote-calls';
import type { ConnectOptions } from './options';
import type { Destination } from './server-address';

/** How long messages wait for another server, once theirs has said that it is going away. */
export const MOVE_MILLISECONDS = 2000;

/** A client's way to its server: connections one after another, or a request for each message. */
export interface Uplink {
  readonly caller: Caller;
  /** Makes the first connection, if it has any. */
  open?(first: Destination): Promise<void>;
  /** Resolves once no notification that was taken needs the uplink to stay open. */
  handedOver(): Promise<unknown>;
  /** Hangs up, and resolves once all has ended or the deadline has passed. */
  close(deadline: Deadline): Promise<void>;
}

/** A client's status, and the telling of each change. */
export class Status {
  value: ConnectionStatus = 'reconnecting';
  /** The reason that was told last. */
  reason: MessageError | undefined = undefined;
  readonly #onStatus: ConnectOptions['onStatus'];
  readonly #onConnect: (resumed: boolean) => unknown;
  readonly #report: Report;

  constructor(
    onStatus: ConnectOptions['onStatus'],
    onConnect: (resumed: boolean) => unknown,
    report: Report,
  ) {
    this.#onStatus = onStatus;
    this.#onConnect = onConnect;
    this.#report = report;
  }

  tellConnected(resumed: boolean): void {
    this.tell('connected');
    runReported(() => this.#onConnect(resumed), this.#report);
  }

  tell(value: ConnectionStatus, reason?: MessageError): void {
    const onStatus = this.#onStatus;
    [this.value, this.reason] = [value, reason];
    runReported(() => (reason ? onStatus?.(value, reason) : onStatus?.(value)), this.#report);
  }
}
