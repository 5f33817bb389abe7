import { metrics, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node';
import { Connected, MessageId, MessageType } from 'pigeonhole';
import { telemetry, traceMeta } from 'pigeonhole/otel';
import { CONTROLLERS } from '../fixtures/served';
import { controllerOf } from '../support/controllers';
import { defer, start } from '../support/front';
import { describeNats, startBroker } from '../support/nats';
import { describeOn, emptyStore, STORES } from '../support/stores';
import { valuesOf } from '../support/streams';
import { sleep, until } from '../support/waiting';
import { connected, rawPeer, served, stdioServer } from '../support/wire';

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
const tracer = trace.getTracer('test');
const spanNamed = (name) => exporter.getFinishedSpans().find((span) => span.name === name);
beforeEach(() => exporter.reset());

/** Resolves to the context of a span that was active while `work` ran. */
function asCaller(work) {
  return tracer.startActiveSpan('caller', async (span) => {
    await work();
    span.end();
    return span.spanContext();
  });
}

async function expectChildOfCaller(name, work) {
  const { traceId, spanId } = await asCaller(work);
  await until(() => spanNamed(name));
  expect(spanNamed(name).parentSpanContext).toMatchObject({ traceId, spanId, isRemote: true });
}

test('each message has a span, which is the parent of what its handler does', async () => {
  @MessageType
  class Outer {
    @MessageId('outer')
    async run(_, { dispatcher }) {
      await sleep(0);
      tracer.startSpan('query').end();
      await dispatcher.dispatch('crash');
    }
  }
  const { front } = await start([Outer, ...CONTROLLERS], { hooks: [telemetry()] });
  await front.dispatch('outer');
  const [outer, crash] = [spanNamed('process outer'), spanNamed('process crash')];
  expect([outer.kind, outer.status.code]).toEqual([SpanKind.CONSUMER, SpanStatusCode.UNSET]);
  expect(outer.attributes).toEqual({
    'messaging.system': 'pigeonhole',
    'messaging.operation.name': 'process',
    'messaging.operation.type': 'process',
    'messaging.destination.name': 'outer',
  });
  for (const child of [crash, spanNamed('query')]) {
    expect(child.parentSpanContext.spanId).toBe(outer.spanContext().spanId);
  }
  expect([crash.status.code, crash.attributes['error.type'], crash.events[0].name]).toEqual([
    SpanStatusCode.ERROR,
    'INTERNAL',
    'exception',
  ]);
});

test('durations are counted by id and outcome, and unknown ids share one set of labels', async () => {
  const { front } = await start(CONTROLLERS, { hooks: [telemetry()] });
  // The SDK starts after the hooks were made, as it may in an app.
  const sink = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
  const provider = new MeterProvider({
    readers: [new PeriodicExportingMetricReader({ exporter: sink })],
  });
  metrics.setGlobalMeterProvider(provider);
  defer(() => provider.shutdown());
  const unknown = Array.from({ length: 50 }, (_, index) => `made-up-${index}`);
  await front.dispatchAll(['echo', 'echo', 'refuse', ...unknown].map((id) => ({ id })));
  await provider.forceFlush();

  const [{ descriptor, dataPoints }]: any = sink.getMetrics()[0].scopeMetrics[0].metrics;
  expect(descriptor).toMatchObject({ name: 'messaging.process.duration', unit: 's' });
  expect(
    dataPoints.map(({ attributes, value }) => [
      attributes['messaging.destination.name'],
      attributes['error.type'],
      value.count,
    ]),
  ).toEqual([
    ['echo', undefined, 2],
    ['refuse', 'OUT_OF_STOCK', 1],
    [undefined, 'UNKNOWN_MESSAGE', 50],
  ]);
});

test.each(['ws', 'tcp', 'http'])('a trace continues over %s', async (protocol) => {
  const { front, url } = await served(protocol);
  front.use(telemetry());
  const client = await connected(url, { meta: traceMeta });
  await expectChildOfCaller('process echo', () => client.dispatch('echo'));
});

test('a trace reaches the process behind stdio', async () => {
  const client = await connected('stdio', { child: stdioServer().child, meta: traceMeta });
  let seen;
  const { traceId, spanId } = await asCaller(async () => (seen = await client.dispatch('context')));
  expect(seen.unwrap().meta.traceparent).toBe(`00-${traceId}-${spanId}-01`);
});

const parentIdOf = (name) => spanNamed(name).parentSpanContext?.spanId;
const idOf = (name) => spanNamed(name).spanContext().spanId;

async function traced(way, handlers, listeners = []) {
  const setup = await served(way, {}, [controllerOf(handlers, listeners)]);
  setup.front.use(telemetry());
  return setup;
}

test('open connections are counted by transport', async () => {
  const sink = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
  const provider = new MeterProvider({
    readers: [new PeriodicExportingMetricReader({ exporter: sink })],
  });
  metrics.disable();
  metrics.setGlobalMeterProvider(provider);
  defer(() => provider.shutdown());
  const open = async () => {
    await provider.forceFlush();
    const { dataPoints }: any = sink
      .getMetrics()
      .at(-1)
      .scopeMetrics[0].metrics.find(
        ({ descriptor }) => descriptor.name === 'pigeonhole.connections.open',
      );
    return dataPoints
      .map(({ attributes, value }) => `${attributes['pigeonhole.transport']} ${value}`)
      .join();
  };
  const clients = [];
  for (const way of ['ws', 'ws', 'tcp', 'http']) {
    clients.push(await connected((await traced(way, { echo() {} })).url));
    await clients.at(-1).dispatch('echo');
  }
  expect(await open()).toBe('ws 2,tcp 1');
  await Promise.all(clients.slice(1).map((client) => client.close()));
  await until(async () => (await open()) === 'ws 1,tcp 0');
});

test.each(['ws', 'tcp'])(
  'a trace follows a call to our client over %s, and spares others',
  async (way) => {
    const ask = async (_, { connection, rooms }) => {
      await connection.dispatch('one');
      await valuesOf(connection.stream('many'));
      await rooms.dispatch('hall', 'all');
    };
    const enter = (_, { connection }) => connection.join('hall');
    const { url, front } = await traced(way, { ask }, [[Connected, enter]]);
    const answers = controllerOf({ one() {}, many() {}, all() {} });
    const own = await start([answers], { hooks: [telemetry()] });
    const client = await connected(url, { front: own.front });
    await client.dispatch('ask');
    for (const id of ['one', 'many', 'all'])
      expect(parentIdOf(`process ${id}`)).toBe(idOf('process ask'));

    const peer = await rawPeer(url);
    await until(async () => (await front.rooms.members('hall')).length === 2);
    await asCaller(() => void front.rooms.dispatch('hall', 'all', [1]));
    expect(await peer.next()).toEqual({ jsonrpc: '2.0', id: 1, method: 'all', params: [1] });
  },
);

test.each(['ws', 'http'])('one span covers a stream over %s, to its failure', async (way) => {
  async function* count() {
    for (let number = 0; number < 600; number++) yield number;
    tracer.startSpan('query').end();
    throw new Error('late');
  }
  const client = await connected((await traced(way, { count })).url, { meta: traceMeta });
  await expectChildOfCaller('process count', () => valuesOf(client.stream('count')));
  expect(exporter.getFinishedSpans().map(({ name }) => name)).toEqual([
    'query',
    'process count',
    'caller',
  ]);
  expect(parentIdOf('query')).toBe(idOf('process count'));
  expect(spanNamed('process count').attributes['error.type']).toBe('INTERNAL');
});

test.each(['ws', 'tcp', 'http'])(
  'a message from outside over %s starts a trace of its own',
  async (way) => {
    await asCaller(async () => {
      const client = await connected((await traced(way, { echo() {} })).url);
      await client.dispatch('echo');
      await client.dispatch('echo');
    });
    const traces = exporter.getFinishedSpans().map((span) => span.spanContext().traceId);
    expect([parentIdOf('process echo'), new Set(traces).size]).toEqual([undefined, 3]);
  },
);

test("a nested message is a child of the sender's active span", async () => {
  const outer = (_, { dispatcher }) =>
    tracer.startActiveSpan('step', async (span) => {
      await dispatcher.dispatch('call');
      await dispatcher.publish('event');
      await valuesOf(dispatcher.stream('items'));
      span.end();
    });
  const { url } = await traced('ws', { outer, call() {}, items() {} }, [['event', () => {}]]);
  await (await connected(url)).dispatch('outer');
  for (const id of ['call', 'event', 'items'])
    expect(parentIdOf(`process ${id}`)).toBe(idOf('step'));
});

describeNats('on NATS', () => {
  test('a trace continues through a call, an event and a queued message', async () => {
    const broker = await startBroker();
    await broker.worker(CONTROLLERS, { durable: true }, { hooks: [telemetry()] });
    const client = await broker.client({ durable: true, meta: traceMeta });
    await expectChildOfCaller('process echo', () => client.dispatch('echo'));
    await expectChildOfCaller('process noted', () => client.publish('noted'));
    await expectChildOfCaller('process context', () => client.enqueue('context'));
  });
});

test('a parent that the caller names in meta wins over the active span of the same trace', async () => {
  const { front } = await start(CONTROLLERS, { hooks: [telemetry()] });
  let named;
  await asCaller(async () => {
    let meta;
    named = await asCaller(() => (meta = traceMeta()));
    await front.dispatch('crash', undefined, { meta });
  });
  expect(spanNamed('process crash').parentSpanContext.spanId).toBe(named.spanId);
});

describeOn(STORES, (kind) => {
  test("a job's trace leads to its sender, and the gauges follow each id's depth and age", async () => {
    const output = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
    const reader = new PeriodicExportingMetricReader({ exporter: output });
    metrics.disable();
    metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
    defer(() => (metrics.disable(), reader.shutdown()));
    const gauges = async () => {
      const all: any[] = (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics;
      const points = all.flatMap(({ descriptor: { name }, dataPoints }) =>
        name.startsWith('pigeonhole.jobs') ? dataPoints : [],
      );
      return Object.fromEntries(
        points.map(({ attributes, value }) => [
          Object.values({ ...attributes, 'pigeonhole.store': [] })
            .flat()
            .join(' '),
          value,
        ]),
      );
    };
    const { jobs } = (
      await (await emptyStore(kind)).open({ mail: () => 1 }, { hooks: [telemetry()] })
    ).front;
    await expectChildOfCaller('process mail', async () => {
      await jobs.enqueue('mail');
      await sleep(20);
      const before = await gauges();
      expect([before['mail waiting'], before['mail dead'], before.mail > 0]).toEqual([1, 0, true]);
      await (
        await jobs
          .work()
          .then((worker) => until(() => spanNamed('process mail')).then(() => worker))
      ).close();
    });
    expect(await gauges()).toMatchObject({ 'mail waiting': 0, mail: 0 });
  });
});
