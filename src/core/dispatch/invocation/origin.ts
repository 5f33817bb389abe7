import type { MessageContext } from '../../messages/context';

/** How a message arrived, for telemetry and the dev page. */
export interface Origin {
  /** Whether a transport or a broker brought it. */
  readonly isRemote: boolean;
  /** Whether another message sent it. */
  readonly isNested: boolean;
  /** Known where a socket's client sent it. */
  readonly transport: string | undefined;
  /** As it was sent, before any hook. */
  readonly meta: Readonly<Record<string, string>> | undefined;
}

/** A `Symbol.for` key, because the context may come from another copy of this package. */
export const ORIGIN = Symbol.for('pigeonhole.origin');

/** A context that a test wrote by hand has none. */
export function originOf(context: MessageContext): Origin | undefined {
  return (context as { [ORIGIN]?: Origin })[ORIGIN];
}
