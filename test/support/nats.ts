import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { MessageId, MessageType } from 'pigeonhole';
import { connectNats, serveNats } from 'pigeonhole/nats';
import { defer, start } from './front';
import { programPath } from './programs';
import { launch, temporaryFolder, writeFiles } from './project';
import { until } from './waiting';

const NATS_SERVER = programPath('nats-server');

export const describeNats = NATS_SERVER ? describe : describe.skip;

/** A broker of the test's own, on a free loopback port. `config` is in its own format. */
export async function startBroker({ config = '', jetStream = true } = {}) {
  const folder = temporaryFolder();
  writeFiles(folder, { 'nats.conf': `host: 127.0.0.1\n${config}` });
  let port = '-1';
  let running;
  const startAgain = async () => {
    const flags = ['-c', 'nats.conf', '-p', port, ...(jetStream ? ['-js', '-sd', folder] : [])];
    const { output } = (running = launch(NATS_SERVER, flags, { cwd: folder }));
    await until(() => output.stderr.includes('Server is ready'));
    port = /client connections on \S+:(\d+)/.exec(output.stderr)[1];
  };
  const stop = (signal = 'SIGTERM') => running.child.kill(signal) && running.ended;
  await startAgain();
  const url = `nats://127.0.0.1:${port}`;
  const address = { servers: url, reconnectTimeWait: 50, reconnectJitter: 10 };
  return {
    url,
    folder,
    stop,
    signal: (name) => running.child.kill(name),
    startAgain,
    async worker(controllers, options = {}, frontOptions = {}) {
      const { front, errors } = await start(controllers, frontOptions);
      const worker = await serveNats(front, { ...address, ...options });
      defer(() => worker.close({ timeout: 100 }));
      return { front, errors, worker };
    },
    async client(options = {}) {
      const client = await connectNats({ ...address, ...options });
      defer(() => client.close({ timeout: 0 }));
      return client;
    },
    async bare(options = {}) {
      const connection = await connect({ ...address, maxReconnectAttempts: -1, ...options });
      defer(() => connection.close());
      return connection;
    },
  };
}

/** A controller whose one method handles all the ids. */
export function handling(ids, handle) {
  class Jobs {
    run(payload, context) {
      return handle(payload, context);
    }
  }
  for (const id of ids) (MessageId(id) as any)(Jobs.prototype, 'run');
  (MessageType as any)(Jobs);
  return Jobs;
}

/** A broker with a durable client, and a view of its streams. */
export async function startQueue({ config = '', options = {}, durable = {} } = {}) {
  const broker = await startBroker({ config });
  const bare = await broker.bare(options);
  const manager = await jetstreamManager(bare);
  const stored = async (kind) => (await manager.streams.info(`pigeonhole_${kind}`)).state.messages;
  return {
    broker,
    bare,
    manager,
    stored,
    emptied: (kind) => until(async () => (await stored(kind)) === 0),
    client: await broker.client({ ...options, durable }),
    work: (ids, handle, more = {}) =>
      broker.worker([handling(ids, handle)], {
        ...options,
        durable: { delay: 10, ...durable, ...more },
      }),
  };
}

export const numbersTo = (count) => [...Array(count).keys()];

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}
