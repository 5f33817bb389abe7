import {
  metrics,
  type BatchObservableResult,
  type Histogram,
  type MeterProvider,
  type UpDownCounter,
  type Meter,
} from '@opentelemetry/api';
import type { WatchedStore } from '../core/dispatch/routes/observer';
import { entry } from '../core/entry';
import { noJobs } from '../core/store/jobs';

export const SCOPE = 'pigeonhole';

/** In seconds: the conventions' boundaries, below which most messages would share one bucket. */
const BUCKETS = [
  0.0001, 0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10,
];

interface Instruments {
  durations: Histogram;
  connections: UpDownCounter;
}

/** With the ids that each has had jobs of. One that has none now is reported so, or its last figures would stand. */
export const stores = new Map<WatchedStore, Set<string>>();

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
  const observe = async (
    result: BatchObservableResult,
    store: WatchedStore,
    known: Set<string>,
  ): Promise<void> => {
    const counts = [...[...known].map(noJobs), ...(await store.census())];
    for (const count of new Map(counts.map((each) => [each.id, each])).values()) {
      const attributes = {
        'messaging.destination.name': count.id,
        'pigeonhole.store': store.location,
      };
      known.add(count.id);
      result.observe(age, count.oldest / 1000, attributes);
      for (const state of ['waiting', 'delayed', 'running', 'dead'] as const)
        result.observe(depth, count[state], { ...attributes, 'pigeonhole.job.state': state });
    }
  };
  // A store that is away has no figures, and its worker tells of that.
  meter.addBatchObservableCallback(
    async (result) =>
      void (await Promise.allSettled([...stores].map((each) => observe(result, ...each)))),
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
