// Each resolves to `add(job, options)` and `work(handle)`, which resolves to what stops the worker.
const CONCURRENCY = 16;

async function pigeonhole(port) {
  const { connectNats, serveNats } = require('pigeonhole/nats');
  const servers = `127.0.0.1:${port}`;
  const client = await connectNats({ servers, durable: true });
  return {
    add: (job, options) => client.enqueue('job', job, options),
    async work(handle) {
      const front = await require('../apps/front-of').frontOf({ job: async (job) => handle(job) });
      await serveNats(front, { servers, durable: { concurrency: CONCURRENCY } });
      return () => front.close();
    },
  };
}

async function bullMq(port) {
  const { Queue, Worker } = require('bullmq');
  const connection = { host: '127.0.0.1', port };
  // A finished job is removed, as it is from Pigeonhole's queue.
  const queue = new Queue('jobs', { connection, defaultJobOptions: { removeOnComplete: true } });
  await queue.waitUntilReady();
  return {
    add: (job, options) => queue.add('job', job, options),
    async work(handle) {
      const options = { connection, concurrency: CONCURRENCY };
      const worker = new Worker('jobs', async ({ data }) => handle(data), options);
      await worker.waitUntilReady();
      return () => worker.close();
    },
  };
}

module.exports = { Pigeonhole: pigeonhole, BullMQ: bullMq };
