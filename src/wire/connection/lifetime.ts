import { Cancellation } from '../../core/cancellation';
import type { Backend } from '../../core/dispatch/backend';
import { Connected, Disconnected } from '../../core/messages/connection';
import type { Session } from '../../core/messages/context';
import { checkedId } from '../../core/messages/definition';
import { endScopeBy } from '../../core/scopes/session-scope';
import { discardItems } from '../streams';
import type { WireConnection } from './connection';
import { ConnectionHandle } from './handle';

/** How long `Disconnected` waits for the notifications that came before the end. */
const LAST_MESSAGES_MILLISECONDS = 1000;

/**
 * What handlers know of a connection, and the order in which that ends: the signal, the last
 * messages, `Disconnected`, the rooms, the session's controllers. Each part is made when first used.
 */
export class Lifetime {
  readonly #wire: WireConnection;
  readonly #fields: object | undefined;
  #session: Session | undefined;
  #handle: ConnectionHandle | undefined;
  #ending: AbortController | undefined;
  #scopeEnd: Cancellation | undefined;
  #observed: (() => void)[] | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #stage: 'open' | 'ending' | 'announcing' | 'announced' | 'over' = 'open';
  #reason = '';

  constructor(wire: WireConnection, fields: object | undefined) {
    this.#wire = wire;
    this.#fields = fields;
  }

  get session(): Session {
    return (this.#session ??= this.#newSession());
  }

  get handle(): ConnectionHandle | undefined {
    if (this.#handle || this.#wire.link.exchanges) return this.#handle;
    this.#handle = new ConnectionHandle(this.#wire);
    if (this.#stage === 'announced' || this.#stage === 'over') this.#handle.leaveAll();
    return this.#handle;
  }

  get heldBytes(): number {
    return this.#handle?.heldBytes ?? 0;
  }

  begin(): void {
    const { endpoint, peer, responder, link } = this.#wire;
    const { backend } = endpoint;
    if (!backend || link.exchanges) return;
    for (const observer of backend.observers) {
      const onEnd = observer.onConnection?.(this.handle as ConnectionHandle, peer.transport);
      if (onEnd) (this.#observed ??= []).push(onEnd);
    }
    if (!backend.hasListeners(Connected.id)) return;
    responder.isStarting = true;
    void this.#publish(backend, Connected.id, undefined).then(() => {
      responder.isStarting = false;
      responder.inbox.proceed();
      if (this.#stage === 'ending' && !this.#timer) this.#announce();
    });
  }

  end(reason: string): void {
    this.#stage = 'ending';
    this.#reason = reason;
    this.#ending?.abort();
    const { responder } = this.#wire;
    if (responder.isIdle) return this.#announce();
    responder.cancelAll();
    if (!this.#listened() && !responder.isStarting) this.#announce();
    if (this.#stage !== 'ending') return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      if (!responder.isStarting) this.#announce();
    }, LAST_MESSAGES_MILLISECONDS);
  }

  /** No message of the connection waits or runs. */
  onIdle(): void {
    if (this.#stage === 'ending') this.#announce();
    if (this.#stage !== 'announced') return;
    this.#stage = 'over';
    this.#scopeEnd?.abort();
  }

  #listened(): Backend | undefined {
    const { endpoint, link } = this.#wire;
    return !link.exchanges && endpoint.backend?.hasListeners(Disconnected.id)
      ? endpoint.backend
      : undefined;
  }

  #announce(): void {
    if (this.#stage !== 'ending') return;
    this.#stage = 'announcing';
    if (this.#timer) clearTimeout(this.#timer);
    const backend = this.#listened();
    if (!backend) return this.#afterAnnouncing();
    void this.#publish(backend, Disconnected.id, { reason: this.#reason }).then(() =>
      this.#afterAnnouncing(),
    );
  }

  #afterAnnouncing(): void {
    this.#stage = 'announced';
    this.#handle?.leaveAll();
    for (const onEnd of this.#observed ?? []) onEnd();
    if (this.#wire.responder.isIdle) this.onIdle();
    this.#wire.owner.onAnnounced?.();
  }

  #publish(backend: Backend, id: unknown, payload: unknown): Promise<unknown> {
    const { session, handle: connection } = this;
    return backend.publish(id, payload, { session, connection, items: discardItems() }, true);
  }

  #newSession(): Session {
    const signal = (): AbortSignal => {
      this.#ending ??= new AbortController();
      if (this.#stage !== 'open') this.#ending.abort();
      return this.#ending.signal;
    };
    const notify = (id: unknown, payload?: unknown): boolean =>
      this.#wire.notify(checkedId('notify', id), payload);
    const session = {
      ...this.#fields,
      notify,
      get signal(): AbortSignal {
        return signal();
      },
    };
    endScopeBy(session, (this.#scopeEnd = new Cancellation()));
    if (this.#stage === 'over') this.#scopeEnd.abort();
    return session;
  }
}
