const { equal, ok } = require('node:assert/strict');
const { setTimeout: sleep } = require('node:timers/promises');
const { respond } = require('../harness/respond');
const { summarise } = require('../harness/statistics');
const { inBatches } = require('./in-batches');
const { settledMemory } = require('./settled-memory');

const contenders = { ...require('../wire/queues'), ...require('../wire/sql-queues') };

const AT_ONCE = 500;
const IDLE_MILLISECONDS = 15;
const DAY = 86_400_000;

let queue;

const fill = (jobs, options) =>
  inBatches(jobs, AT_ONCE, (number) => queue.add({ number }, options));

/** Starts a worker, then `meanwhile`. Resolves to the milliseconds until each job has run once. */
async function timeWorker(jobs, meanwhile) {
  const runs = new Uint8Array(jobs);
  const start = performance.now();
  let [left, onLast] = [jobs];
  const last = new Promise((resolve) => (onLast = resolve));
  const stop = await queue.work(({ number }) => {
    runs[number]++;
    if (--left === 0) onLast(performance.now());
  });
  await meanwhile?.();
  const end = await last;
  await stop();
  ok(left === 0 && runs.every((count) => count === 1), 'A job did not run exactly once.');
  return end - start;
}

respond({
  async start({ name, place }) {
    queue = await contenders[name](place);
  },
  memory: settledMemory,

  /** Resolves to jobs a second, for a worker that finds them all stored. */
  async drain({ jobs, ids, groups }) {
    const optionsOf = (number) =>
      ids ? { id: number % ids } : groups && { group: `group ${number % groups}` };
    await inBatches(jobs, AT_ONCE, (number) => queue.add({ number }, optionsOf(number)));
    return (jobs * 1000) / (await timeWorker(jobs));
  },

  /** Resolves to the median milliseconds from adding a job to the start of its handler. */
  async idle({ milliseconds }) {
    let onJob;
    const stop = await queue.work(({ number }) => onJob([number, performance.now()]));
    const delays = [];
    while (delays.length < milliseconds / IDLE_MILLISECONDS) {
      await sleep(IDLE_MILLISECONDS);
      const started = new Promise((resolve) => (onJob = resolve));
      const addedAt = performance.now();
      await queue.add({ number: delays.length });
      const [number, startedAt] = await started;
      equal(number, delays.length);
      delays.push(startedAt - addedAt);
    }
    await stop();
    return summarise(delays).median;
  },

  /** Resolves to jobs a second. */
  async enqueue({ milliseconds }) {
    const start = performance.now();
    let added = 0;
    const keepAdding = async () => {
      while (performance.now() < start + milliseconds) await queue.add({ number: added++ });
    };
    await Promise.all(Array.from({ length: 64 }, keepAdding));
    return (added * 1000) / (performance.now() - start);
  },

  /** Puts jobs in 1,000 groups, behind one in each whose id no worker has. */
  async obstruct({ jobs }) {
    const optionsOf = (number) => ({
      id: number < 1000 ? 'retired' : 0,
      group: `stuck ${number % 1000}`,
    });
    await inBatches(jobs + 1000, AT_ONCE, (number) => queue.add({ number: -1 }, optionsOf(number)));
  },

  async postpone({ jobs }) {
    await fill(jobs, { delay: DAY });
  },

  /** Resolves to the microseconds that a delayed job takes to be stored and run, less its delay. */
  async delayed({ jobs, delay }) {
    return (((await timeWorker(jobs, () => fill(jobs, { delay }))) - delay) * 1000) / jobs;
  },
});
