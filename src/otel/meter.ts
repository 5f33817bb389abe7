import {
  metrics,
  type Histogram,
  type MeterProvider,
  type UpDownCounter,
  type Meter,
} from '@opentelemetry/api';
import { entry } from '../core/entry';
import { noJobs, type QueueCount } from '../core/jobs/store';

export const SCOPE = 'pigeonhole';

/** In seconds: the conventions' boundaries, below which most messages would share one bucket. */
const BUCKETS = [
  0.0001, 0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10,
];

interface Instruments {
  durations: Histogram;
  connections: UpDownCounter;
}

/** One for each front controller that has a store. */
export const censuses = new Set<() => Promise<QueueCount[]>>();

const byProvider = new WeakMap<MeterProvider, Instruments>();

function observeJobs(meter: Meter): void {
  const depth = meter.createObservableGauge('pigeonhole.jobs', {
    description: 'Jobs in the store that are not done.',
    unit: '{job}',
  });
  const age = meter.createObservableGauge('pigeonhole.jobs.oldest.age', {
    description: 'How long the oldest waiting job has been due.',
    unit: 's',
  });
  // An id that has had jobs is reported as having none, or its last figures would stand.
  const known = new Set<string>();
  meter.addBatchObservableCallback(
    async (result) => {
      const counts = (await Promise.all([...censuses].map((census) => census()))).flat();
      const latest = new Map(
        [...[...known].map(noJobs), ...counts].map((count) => [count.id, count]),
      );
      for (const count of latest.values()) {
        const attributes = { 'messaging.destination.name': count.id };
        known.add(count.id);
        result.observe(age, count.oldest / 1000, attributes);
        for (const state of ['waiting', 'delayed', 'running', 'dead'] as const)
          result.observe(depth, count[state], { ...attributes, 'pigeonhole.job.state': state });
      }
    },
    [depth, age],
  );
}

/** Looked up late, because a meter taken before the SDK has started stays a no-op for good. */
export function instruments(): Instruments {
  const provider = metrics.getMeterProvider();
  return entry(byProvider, provider, () => {
    const meter = provider.getMeter(SCOPE);
    const durations = meter.createHistogram('messaging.process.duration', {
      description: 'Duration of processing operation.',
      unit: 's',
      advice: { explicitBucketBoundaries: BUCKETS },
    });
    const connections = meter.createUpDownCounter('pigeonhole.connections.open', {
      description: 'Connections that are open.',
      unit: '{connection}',
    });
    observeJobs(meter);
    return { durations, connections };
  });
}
