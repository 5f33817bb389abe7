import { originOf } from '../../core/dispatch/invocation/origin';
import { OBSERVER, type Observer, type Stage } from '../../core/dispatch/routes/observer';
import { isPending, type Step } from '../../core/dispatch/steps/step';
import type { Connection } from '../../core/messages/connection';
import type { MessageContext } from '../../core/messages/context';
import { isId, show } from '../../core/messages/id';
import type { MessageResponse } from '../../core/messages/response';
import type { Hooks } from '../../core/registry/hooks';
import { describeCause } from '../../core/messages/cause';
import type { Entry, StepView } from './feed';
import { hooksName, kindOf } from './route-views';
import { snapshot } from './snapshot';

export const CAPACITY = 2000;
const [ITEMS_KEPT, ITEM_CHARACTERS, MOST_SPANS, ID_CHARACTERS] = [20, 1024, 100, 256];

interface Span {
  kind: Stage['kind'];
  name: string;
  outer: Span | undefined;
  start: number;
  end?: number;
  error?: unknown;
}

interface Kept {
  entry: Entry;
  /** The recorder's version at the entry's last change. */
  version: number;
}

interface Trace {
  kept: Kept;
  spans: Span[];
  open: Span | undefined;
}

/** An error passes outward through every step, so the innermost that gave it is to blame. */
function stepsOf(spans: Span[], error: unknown, now: number): StepView[] {
  const blamed = error && spans.findLast((span) => span.error === error || span.end === undefined);
  const whole = (span: Span): number => (span.end ?? now) - span.start;
  const afters = spans.filter(({ kind }) => kind === 'after').reverse();
  return [...spans.filter(({ kind }) => kind !== 'after'), ...afters].map((span) => {
    const inside = spans.reduce((sum, each) => sum + (each.outer === span ? whole(each) : 0), 0);
    return {
      kind: span.kind,
      name: span.name,
      time: Math.max(0, whole(span) - inside),
      refused: span === blamed,
    };
  });
}

function resultOf(response: MessageResponse): string {
  if (response.ok) return snapshot(response.value).text;
  const { code, message, data, cause } = response.error;
  return snapshot({
    code,
    message,
    data,
    cause: cause === undefined ? cause : describeCause(cause),
  }).text;
}

/** Keeps the latest messages and pushes, and knows the open connections. */
export class Recorder implements Observer {
  /** With their transports. */
  readonly connections = new Map<Connection, string>();
  readonly hooks: Hooks = {
    order: -Infinity,
    around: (context, next) => this.#record(context, next),
    ...{ [OBSERVER]: this },
  };
  total = 0;
  version = 0;
  readonly #ring: Kept[] = [];
  readonly #traces = new WeakMap<MessageContext, Trace>();

  changedSince(version: number): Entry[] {
    const changed = this.#ring.filter((kept) => kept.version > version).map(({ entry }) => entry);
    return changed.sort((first, second) => first.serial - second.serial);
  }

  onConnection(connection: Connection, transport: string): () => void {
    this.connections.set(connection, transport);
    return () => this.connections.delete(connection);
  }

  onPush(connection: Connection, id: unknown, payload: unknown): void {
    this.#keep('push', id, payload, this.connections.get(connection) ?? 'local', connection);
  }

  onItem(context: MessageContext, item: unknown): void {
    const kept = this.#traces.get(context)?.kept;
    if (!kept) return;
    const items = (kept.entry.items ??= { count: 0, last: [] });
    items.count++;
    if (items.last.push(snapshot(item, ITEM_CHARACTERS).text) > ITEMS_KEPT) items.last.shift();
    kept.version = ++this.version;
  }

  instrument(step: Step, { kind, hooks }: Stage): Step {
    if (hooks === this.hooks) return step;
    const name = hooks ? `${hooksName(hooks)}.${kind}` : kind;
    return (invocation) => {
      const trace = this.#traces.get(invocation.context);
      if (!trace || trace.spans.length >= MOST_SPANS) return step(invocation);
      const span: Span = { kind, name, outer: trace.open, start: performance.now() };
      trace.spans.push((trace.open = span));
      const finish = (response: MessageResponse): MessageResponse => {
        span.end = performance.now();
        if (!response.ok) span.error = response.error;
        trace.open = span.outer;
        return response;
      };
      const outcome = step(invocation);
      return isPending(outcome) ? outcome.then(finish) : finish(outcome);
    };
  }

  async #record(
    context: MessageContext,
    next: () => Promise<MessageResponse>,
  ): Promise<MessageResponse> {
    const { route, connection } = context;
    const meta = originOf(context)?.meta;
    const kind = route ? kindOf(route) : 'call';
    const kept = this.#keep(kind, context.id, context.payload, this.#via(context), connection);
    const { entry } = kept;
    entry.handler = route && `${route.controller}.${route.method}`;
    if (Object.keys(meta ?? {}).length > 0) entry.meta = snapshot(meta);
    const trace: Trace = { kept, spans: [], open: undefined };
    this.#traces.set(context, trace);
    const start = performance.now();
    const response = await next();
    const now = performance.now();
    entry.time = now - start;
    entry.outcome = response.ok ? 'ok' : response.error.code;
    entry.result = resultOf(response);
    entry.steps = stepsOf(trace.spans, response.ok ? undefined : response.error, now);
    kept.version = ++this.version;
    return response;
  }

  #via(context: MessageContext): string {
    const [origin, { connection }] = [originOf(context), context];
    if (origin?.isNested) return 'nested';
    const transport = origin?.transport ?? (connection && this.connections.get(connection));
    return transport ?? (origin?.isRemote ? 'broker' : 'local');
  }

  #keep(
    kind: Entry['kind'],
    id: unknown,
    payload: unknown,
    via: string,
    connection: Connection | undefined,
  ): Kept {
    const isShown = isId(id) && String(id).length <= ID_CHARACTERS;
    const entry: Entry = {
      serial: ++this.total,
      at: Date.now(),
      kind,
      id: isShown ? id : snapshot(show(id), ID_CHARACTERS).text,
      via,
      connection: connection?.id,
      payload: snapshot(payload),
      outcome: kind === 'push' ? 'sent' : 'running',
      steps: [],
    };
    entry.payload.isExact &&= isShown;
    return (this.#ring[(entry.serial - 1) % CAPACITY] = { entry, version: ++this.version });
  }
}
