import {
  context as contexts,
  propagation,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
  type Attributes,
  type Context as TraceContext,
  type Span,
} from '@opentelemetry/api';
import { originOf } from '../core/dispatch/invocation/origin';
import { OBSERVER, type Observer } from '../core/dispatch/routes/observer';
import type { MessageContext } from '../core/messages/context';
import type { MessageError } from '../core/messages/message-error';
import type { Hooks } from '../core/registry/hooks';
import { instruments, SCOPE, stores } from './meter';

const observer: Observer = {
  traceMeta,
  onStore(store) {
    instruments();
    stores.set(store, new Set());
    return () => void stores.delete(store);
  },
  onConnection(_, transport) {
    const [{ connections }, attributes] = [instruments(), { 'pigeonhole.transport': transport }];
    connections.add(1, attributes);
    return () => connections.add(-1, attributes);
  },
};

/**
 * What is active when a message arrives from outside is whatever was active when its server began.
 * The exception is the span that an HTTP instrumentation has made for this very request.
 */
function parentOf(message: MessageContext): TraceContext {
  const { isRemote, isNested, transport } = originOf(message) ?? {};
  const active = contexts.active();
  const span = trace.getSpan(active);
  const isRequests =
    transport === 'http' && span?.isRecording() && 'kind' in span && span.kind === SpanKind.SERVER;
  const base = isRemote && !isRequests ? ROOT_CONTEXT : active;
  const carried = propagation.extract(base, message.meta);
  // Inherited meta names the sender's span, but a span that the sender has opened since is nearer.
  const isSameTrace = trace.getSpanContext(carried)?.traceId === span?.spanContext().traceId;
  return (isNested || isRequests) && span && isSameTrace ? trace.setSpan(carried, span) : carried;
}

function markFailed(span: Span, error: MessageError): void {
  span.setAttribute('error.type', error.code);
  span.setStatus({ code: SpanStatusCode.ERROR, message: error.message });
  const { cause } = error;
  if (typeof cause === 'string' || (typeof cause === 'object' && cause !== null))
    span.recordException(cause as Error);
}

/**
 * Hooks that give each message a span and a duration, by OpenTelemetry's messaging conventions.
 *
 * @example
 * const front = await FrontController.create({ controllers, hooks: [telemetry()] });
 */
export function telemetry(): Hooks {
  return {
    ...{ [OBSERVER]: observer },
    // Outermost, so that a message that another hook turns away is counted too.
    order: -Infinity,
    async around(context, next) {
      const attributes: Attributes = {
        'messaging.system': SCOPE,
        'messaging.operation.name': 'process',
        'messaging.operation.type': 'process',
      };
      // Anyone can make up ids, so only those that have a route become names and labels.
      const destination = context.route && String(context.route.id);
      if (destination) attributes['messaging.destination.name'] = destination;
      const parent = parentOf(context);
      const name = destination ? `process ${destination}` : 'process';
      const span = trace
        .getTracer(SCOPE)
        .startSpan(name, { kind: SpanKind.CONSUMER, attributes }, parent);
      const active = trace.setSpan(parent, span);
      // Messages sent through `context.dispatcher` inherit the meta, and so become children.
      propagation.inject(active, context.meta);

      const start = performance.now();
      const response = await contexts.with(active, next);
      const seconds = (performance.now() - start) / 1000;
      instruments().durations.record(
        seconds,
        response.ok ? attributes : { ...attributes, 'error.type': response.error.code },
      );
      if (!response.ok) markFailed(span, response.error);
      span.end();
      return response;
    },
  };
}

/**
 * The active trace as `meta`. Give it to a client, and the trace goes on where the message is handled.
 *
 * @example
 * const client = await connect(url, { meta: traceMeta });
 */
export function traceMeta(): Record<string, string> {
  const meta: Record<string, string> = {};
  propagation.inject(contexts.active(), meta);
  return meta;
}
