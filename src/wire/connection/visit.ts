import { Cancellation } from '../../core/cancellation';
import { finishesWithin } from '../../core/deadline';
import type { Backend } from '../../core/dispatch/backend';
import { Connected, Disconnected } from '../../core/messages/connection';
import type { Session } from '../../core/messages/context';
import { cancelledError } from '../../core/messages/refusals';
import { discardItems, type ItemSink } from '../../core/streams/item-sink';
import type { Origin } from '../calls/incoming-call';
import { PeerSession } from '../calls/session';
import { ConnectionHandle, type HandleOwner } from './handle';
import type { Sender } from './sender';

/** How long `Disconnected` waits for the notifications that came before the end. */
const LAST_MESSAGES_MILLISECONDS = 1000;

/**
 * What handlers know of a connection, and the order in which that ends: the signal, the last
 * messages, `Disconnected`, the rooms, the session's controllers. Each part is made when first used.
 */
export class Visit implements Origin {
  /** Set until the listeners of `Connected` have ended. */
  starting: Promise<unknown> | undefined = undefined;
  readonly #sender: Sender;
  readonly #owner: HandleOwner;
  readonly #fields: object | undefined;
  #session: PeerSession | undefined;
  #handle: ConnectionHandle | undefined;
  #observed: (() => void)[] | undefined;
  /** Stops the streams of the listeners of `Connected`, which nobody reads. */
  #streamsEnd: Cancellation | undefined;
  #announced: Promise<unknown> | undefined;
  #stage: 'open' | 'ending' | 'announced' | 'over' = 'open';

  constructor(sender: Sender, owner: HandleOwner, fields: object | undefined) {
    this.#sender = sender;
    this.#owner = owner;
    this.#fields = fields;
  }

  get session(): Session {
    if (this.#session) return this.#session.value;
    this.#session = new PeerSession(this.#fields, (id, payload) =>
      this.connection.notify(id, payload),
    );
    if (this.#stage !== 'open') this.#session.abort();
    if (this.#stage === 'over') this.#session.dispose();
    return this.#session.value;
  }

  get connection(): ConnectionHandle {
    if (this.#handle) return this.#handle;
    this.#handle = new ConnectionHandle(this.#sender, this.#owner);
    if (this.#stage === 'announced' || this.#stage === 'over') this.#handle.leaveAll();
    return this.#handle;
  }

  get heldBytes(): number {
    return this.#handle?.heldBytes ?? 0;
  }

  get #backend(): Backend | undefined {
    return this.#sender.line.codec.endpoint.backend;
  }

  /** Tells the listeners of `Connected`. Returns a promise if there are any. */
  begin(): Promise<unknown> | undefined {
    const { transport } = this.#sender.line.codec.peer;
    for (const observer of this.#backend?.observers ?? []) {
      const onEnd = observer.onConnection?.(this.connection, transport);
      if (onEnd) (this.#observed ??= []).push(onEnd);
    }
    if (!this.#backend?.hasListeners(Connected.id)) return undefined;
    const end = (this.#streamsEnd = new Cancellation());
    const items: ItemSink = {
      ...discardItems(),
      open: (stop) => end.listen(() => queueMicrotask(() => stop(cancelledError()))),
    };
    return (this.starting = this.#publish(Connected.id, undefined, items).then(() => {
      this.starting = this.#streamsEnd = undefined;
    }));
  }

  stopStreams(): void {
    this.#streamsEnd?.abort();
  }

  /** Tells the listeners of `Disconnected`, once. A client that moves does so ahead of its next `Connected`. */
  announceEnd(reason: string): Promise<unknown> | undefined {
    if (this.#backend?.hasListeners(Disconnected.id))
      this.#announced ??= this.#publish(Disconnected.id, { reason }, discardItems());
    return this.#announced;
  }

  /** Resolves once the connection has left its rooms. */
  async end(reason: string, lastMessages: () => Promise<unknown>): Promise<void> {
    this.#stage = 'ending';
    this.#session?.abort();
    this.stopStreams();
    // The end may have come from inside a handler, which is listed only once it has returned.
    await Promise.all([this.starting]);
    if (this.#backend?.hasListeners(Disconnected.id)) {
      await finishesWithin(lastMessages(), LAST_MESSAGES_MILLISECONDS);
      await this.announceEnd(reason);
    }
    this.#stage = 'announced';
    this.#handle?.leaveAll();
    for (const onEnd of this.#observed ?? []) onEnd();
  }

  dispose(): void {
    this.#stage = 'over';
    this.#session?.dispose();
  }

  async #publish(id: unknown, payload: unknown, items: ItemSink): Promise<unknown> {
    const { session, connection } = this;
    return this.#backend?.publish(id, payload, { session, connection, items }, true);
  }
}
