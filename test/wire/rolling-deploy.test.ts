import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { codeOf } from '../support/front';
import { freePorts } from '../support/ports';
import { programPath } from '../support/programs';
import { launch, ROOT, temporaryFolder, writeFiles } from '../support/project';
import { valuesOf } from '../support/streams';
import { sleep, until } from '../support/waiting';
import { connected } from '../support/wire';

const nginx = programPath('nginx');

/** The set-up of docs/deploys.md. Every setting that it does not name is nginx's default. */
function startProxy(port, machines) {
  const folder = temporaryFolder();
  const servers = (way) =>
    machines.map((each) => `server 127.0.0.1:${each[way]} max_fails=0;`).join(' ');
  const scratch = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  writeFiles(folder, {
    'nginx.conf': `daemon off; master_process off; pid pid; events {}
      http {
        access_log off; ${scratch.map((name) => `${name}_temp_path ${name};`).join(' ')}
        upstream sockets { ${servers('ws')} }
        upstream requests { ${servers('http')} keepalive 32; }
        server {
          listen 127.0.0.1:${port};
          proxy_http_version 1.1;
          location /live {
            proxy_pass http://sockets;
            proxy_set_header Upgrade $http_upgrade;
            proxy_set_header Connection upgrade;
          }
          location /rpc {
            proxy_pass http://requests;
            proxy_set_header Connection "";
          }
        }
      }`,
  });
  return launch(nginx, ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']).output;
}

async function startServer({ ws, http }, handled) {
  const urls = [`ws://127.0.0.1:${ws}/live`, `http://127.0.0.1:${http}/rpc`];
  const server = launch(process.execPath, [
    join(ROOT, 'test/fixtures/deployed-server.cjs'),
    ...urls,
  ]);
  const lines = createInterface({ input: server.child.stdout });
  lines.on('line', (key) => key !== 'ready' && handled.push(key));
  await once(lines, 'line');
  return server;
}

/** Keeps calls, notifications and streams going until it is stopped. */
function load(client, name) {
  const seen = { sent: [], failures: [], streams: [] };
  let [count, isRunning] = [0, true];
  const next = () => ({ key: `${name} ${++count}`, time: (count % 4) * 5 });
  const call = async () => {
    const payload = next();
    const response = await client.dispatch('run', payload);
    if (response.value === payload.key) seen.sent.push(payload.key);
    else seen.failures.push(`${name}: ${codeOf(response)} ${response.error?.message}`);
  };
  const notify = () => {
    const payload = next();
    if (client.notify('run', payload)) seen.sent.push(payload.key);
    else seen.failures.push(`${name}: a notification was not taken`);
    return sleep(4);
  };
  const read = (to) => async () => {
    seen.streams.push({ to, values: await valuesOf(client.stream('count', { to })) });
  };
  // The long stream outlasts its server's deadline.
  const loops = [call, call, call, call, notify, read(15), read(250)].map(async (step) => {
    while (isRunning) await step();
  });
  return async () => ((isRunning = false), await Promise.all(loops), await client.close(), seen);
}

(nginx ? test : test.skip)(
  'behind nginx, two servers restart in turn five times, and nothing fails or is lost',
  async () => {
    const [port, ...ports] = await freePorts(5);
    const machines = [0, 2].map((at) => ({ ws: ports[at], http: ports[at + 1] }));
    const [handled, errors, moves] = [[], [], []];
    const servers = await Promise.all(machines.map((each) => startServer(each, handled)));
    const proxy = startProxy(port, machines);
    await until(() => fetch(`http://127.0.0.1:${port}/rpc`).then(Boolean, () => false));

    const stops = [];
    for (const way of ['ws', 'ws', 'http', 'http']) {
      const address = `${way}://127.0.0.1:${port}/${way === 'ws' ? 'live' : 'rpc'}`;
      const client = await connected(address, {
        onError: (error) => errors.push(error),
        onStatus: (status) => status === 'reconnecting' && moves.push(address),
      });
      stops.push(load(client, `${way} ${stops.length}`));
    }
    const stop = async ({ child, ended, output }) => {
      child.kill('SIGTERM');
      expect([await ended, output.stderr]).toEqual([0, '']);
    };
    for (let restart = 0; restart < 10; restart++) {
      const [index, before] = [restart % 2, handled.length];
      await until(() => handled.length > before + 500);
      await stop(servers[index]);
      servers[index] = await startServer(machines[index], handled);
    }
    const results = await Promise.all(stops.map((each) => each()));
    await Promise.all(servers.map(stop));

    const problems = [...results.flatMap(({ failures }) => failures), ...errors];
    const complaints = proxy.stderr
      .split('\n')
      .filter((line) => !line.includes('connect() failed'));
    expect(problems.length > 0 ? [...problems, ...complaints] : []).toEqual([]);
    expect(handled.toSorted()).toEqual(results.flatMap(({ sent }) => sent).sort());
    expect(moves.length).toBeGreaterThanOrEqual(18);
    const endings = results
      .flatMap(({ streams }) => streams)
      .map(({ to, values }) => {
        const items = values.filter((each) => typeof each === 'number');
        expect(items).toEqual(items.map((_, index) => index));
        return `${to} ${items.length === to ? 'whole' : values.slice(items.length)}`;
      });
    expect(new Set(endings).add('250 whole')).toEqual(
      new Set(['15 whole', '250 whole', '250 CANCELLED']),
    );
  },
  180_000,
);
