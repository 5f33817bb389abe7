import type { Deadline } from '../deadline';
import { show, type Id } from '../messages/id';
import type { DeadLetter } from '../messages/jobs';
import type { MessageResponse } from '../messages/response';
import type { Registration } from '../registry/registry';
import type { Report } from '../report';
import type { LocalRooms } from '../rooms/local-rooms';
import type { Delivery } from './invocation/delivery';
import type { Observer } from './routes/observer';
import type { Outcome } from './steps/step';

/** All that a transport, a broker or the plugin loader may ask of a front controller. */
export interface Backend {
  /** Passes an unexpected error to the user's `onError`. */
  readonly report: Report;
  /** False once the front controller has begun to close. */
  readonly isOpen: boolean;
  readonly localRooms: LocalRooms;
  readonly observers: readonly Observer[];
  /** `isAccepted` lets a message that was taken before a close run while it drains. */
  dispatch(id: unknown, payload: unknown, delivery: Delivery, isAccepted?: boolean): Outcome;
  publish(
    id: unknown,
    payload: unknown,
    delivery: Delivery,
    isAccepted?: boolean,
  ): Promise<MessageResponse[]>;
  /** Publishes `JobDied`, which `publish` does not. */
  announce(letter: DeadLetter, delivery: Delivery): Promise<unknown>;
  /** Every handler and listener. */
  registrations(): Registration[];
  hasListeners(id: Id): boolean;
  isMounted(plugin: string): boolean;
  /**
   * The messages whose handlers made the present call, which a close must not wait for. `closed`
   * is that close's end, the same for each call. Finding them takes no longer than that.
   */
  callers(closed: Promise<unknown>): Promise<Set<Delivery | undefined>>;
  /** A mount waits for these listeners. Returns a function that removes this one. */
  onRoutesChange(listener: () => Promise<void>): () => void;
  /**
   * A close tells these first, and waits for them. With `hasLastWord` it waits past its deadline, which
   * the listener must soon end after. Returns a function that removes this one.
   */
  onClose(listener: (deadline: Deadline) => unknown, hasLastWord?: boolean): () => void;
}

/** A `Symbol.for` key, because the front controller may come from another copy of this package. */
export const BACKEND = Symbol.for('pigeonhole.backend');

export function backendOf(front: object): Backend {
  const backend = (front as { [BACKEND]?: Backend } | undefined)?.[BACKEND];
  if (backend) return backend;
  throw new TypeError(`Expected a FrontController, not ${show(front)}: await its create().`);
}
