// Each resolves to what those in queues.js do, and has a `schema` of its own in one Postgres or one folder.
const { join } = require('node:path');

const CONCURRENCY = 16;
const PEER_CONNECTIONS = 20;

async function pigeonhole(store, ids = 1) {
  let handle;
  const handlers = Array.from({ length: ids }, (_, id) => [`job${id}`, async (job) => handle(job)]);
  const { jobs } = await require('../apps/front-of').frontWith(
    { store },
    Object.fromEntries(handlers),
  );
  return {
    add: (job, { id = 0, ...options } = {}) => jobs.enqueue(`job${id}`, job, options),
    async work(given) {
      handle = given;
      const worker = await jobs.work({ concurrency: CONCURRENCY });
      return () => worker.close();
    },
  };
}

const onSqlite = ({ folder, schema, ids }) =>
  pigeonhole(require('pigeonhole/sqlite').sqliteStore(join(folder, `${schema}.db`)), ids);

async function onPostgres({ url, schema, ids }) {
  const open = () => pigeonhole(require('pigeonhole/postgres').postgresStore(url, { schema }), ids);
  // Two front controllers, so that the worker hears of a job through Postgres, as the peers' do.
  return { add: (await open()).add, work: (await open()).work };
}

async function graphileWorker({ url, schema }) {
  const { Logger, makeWorkerUtils, run } = require('graphile-worker');
  const options = {
    connectionString: url,
    schema,
    maxPoolSize: PEER_CONNECTIONS,
    logger: new Logger(() => () => undefined),
  };
  const utils = await makeWorkerUtils(options);
  await utils.migrate();
  const batching = { localQueue: { size: 500 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 };
  return {
    add: (job) => utils.addJob('job', job),
    async work(handle) {
      const taskList = { job: async (job) => handle(job) };
      const runner = await run({
        ...options,
        taskList,
        concurrency: CONCURRENCY,
        noHandleSignals: true,
        preset: { worker: batching },
      });
      return () => runner.stop();
    },
  };
}

async function bullMq({ url, schema }) {
  const { createPostgresBackend, Queue, setDefaultBackendFactory, Worker } = require('bullmq');
  setDefaultBackendFactory(createPostgresBackend);
  const connection = { connectionString: url, schema, migrate: true, max: PEER_CONNECTIONS };
  const queue = new Queue('jobs', { connection, defaultJobOptions: { removeOnComplete: true } });
  await queue.waitUntilReady();
  return {
    add: (job) => queue.add('job', job),
    async work(handle) {
      const worker = new Worker('jobs', async ({ data }) => handle(data), {
        connection,
        concurrency: CONCURRENCY,
      });
      await worker.waitUntilReady();
      return () => worker.close();
    },
  };
}

module.exports = {
  'Pigeonhole on SQLite': onSqlite,
  'Pigeonhole on Postgres': onPostgres,
  'graphile-worker': graphileWorker,
  'BullMQ on Postgres': bullMq,
};
