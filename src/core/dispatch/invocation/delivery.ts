import type { Cancellation } from '../../cancellation';
import type { Connection } from '../../messages/connection';
import type { Session } from '../../messages/context';
import type { JobInfo } from '../../messages/jobs';
import type { MessageError } from '../../messages/message-error';
import type { Claim } from '../../store/jobs';
import type { ItemSink } from '../../streams/item-sink';

/**
 * Hears of work that goes on after its message has been answered, so that a sender can go on
 * counting it. Each promise resolves when that work has ended.
 */
export interface LateWorkWatcher {
  /** The sender's signal has aborted, and the handler has yet to heed it. */
  onLingering?(ended: Promise<unknown>): void;
  /** A policy has stopped waiting for the handler, as at a timeout. */
  onOverdue?(ended: Promise<unknown>): void;
}

/** A limit has refused a message, or has it wait. */
export interface LimitMet {
  readonly retryAfter?: number;
  /** Whether each job of its id would be refused until then. */
  readonly isForAll?: boolean;
}

/** What arrives with a message besides its payload. */
export interface Delivery extends LateWorkWatcher {
  readonly meta?: Readonly<Record<string, string>> | undefined;
  readonly signal?: AbortSignal | Cancellation | undefined;
  readonly session?: Session | undefined;
  readonly connection?: Connection | undefined;
  readonly attempt?: number | undefined;
  readonly job?: JobInfo | undefined;
  /** A worker's hold on the job, which a keyed message ends in its own commit. */
  readonly claim?: Claim | undefined;
  /** `undefined` says that the wait has ended well. */
  onLimit?(limit: LimitMet | undefined): void;
  /** Under its route's policies, its handler has begun or its key has failed. No limit is to blame for what follows. */
  onOwnWork?(): void;
  /** A worker has its jobs for one key ask for it one by one. Resolves to an error for one that is to come back later. */
  awaitPlace?(key: string): Promise<MessageError | undefined>;
  /** The store has kept its handler's work from counting, for no fault of the message. */
  onUndone?(): void;
  /** Takes the items, if the handler gives an async iterable. Without it, that is the result. */
  readonly items?: ItemSink | undefined;
  /** Set where a socket's client sent the message, to whom `@Internal` routes do not exist. */
  readonly client?: { readonly transport: string; readonly remoteAddress: string | undefined };
  /** Whether the wire format has no way to send a lone value but as a list of one. */
  readonly isPositional?: boolean | undefined;
  /** Set on whatever comes through the backend. */
  isRemote?: boolean;
}
