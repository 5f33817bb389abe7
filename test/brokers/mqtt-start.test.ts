import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { serveMqtt } from 'pigeonhole/mqtt';
import { overlap, withoutOverlaps } from '../../src/brokers/mqtt/filters';
import { defer, start } from '../support/front';
import { describeMqtt, handling, startMosquitto } from '../support/mqtt';
import { programPath } from '../support/programs';
import {
  CLI,
  cli,
  compiled,
  copyPackageTo,
  launch,
  node,
  project,
  temporaryFolder,
  writeFiles,
} from '../support/project';
import { until } from '../support/waiting';

const topics = { 'sensors/{device}': 'reading' };
const echo = () => handling((payload) => payload);

/** A stand-in for a broker, which answers each packet as `answer` says for its first byte. */
async function scriptedBroker(answer) {
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => undefined));
    socket.on('data', (packet) => socket.write(Buffer.from(answer(packet[0], packet) ?? [])));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => (sockets.forEach((socket) => socket.destroy()), server.close()));
  return { url: `mqtt://127.0.0.1:${(server.address() as any).port}`, sockets };
}
const [CONNECT, CONNACK] = [0x10, [0x20, 2, 0, 0]];

test.each<[object, string]>([
  [{ url: 'http://user:secret@127.0.0.1' }, 'mqtt://host:port'],
  [{ topics: {} }, 'Give topics'],
  [{ topics: { a: undefined } }, 'give an id or a definition'],
  [{ topics: { 'a/#/b': 1 } }, '# must come last'],
  [{ topics: { 'a/dev-{id}': 1 } }, 'a whole level'],
  [{ topics: { '{a}/{a}': 1 } }, 'meta.a is taken'],
  [{ topics: { '{topic}': 1 } }, 'meta.topic is taken'],
  [{ topics: { 'a\0': 1 } }, 'control character'],
  [{ topics: { '$share/g/a': 1 } }, 'the option share'],
  [{ topics: { 'a/{b}': 1, 'a/+': 2 } }, 'keep one'],
  [{ share: 'a/b' }, 'without /'],
  [{ qos: 2 }, 'give 0 or 1'],
  [{ clientID: 'w' }, 'did you mean clientId'],
  [{ keepAlive: 60 }, 'milliseconds'],
  [{ maxInFlight: 0 }, 'whole number'],
  [{ sessionExpiry: 5000 }, 'needs a clientId'],
  [{ tls: {} }, 'use mqtts://'],
  [{ decode: 'text' }, 'not function'],
])('the options %j are refused', async (options, remedy) => {
  const [{ front }, { url, sockets }] = [await start(echo()), await scriptedBroker(() => [])];
  await expect(serveMqtt(front, { url, topics, ...options })).rejects.toThrow(remedy);
  expect(sockets).toEqual([]);
});

test('merged filters match all that the given ones do, and nothing twice', () => {
  const levels = (...names) => fc.array(fc.constantFrom(...names), { minLength: 1, maxLength: 3 });
  const filter = fc
    .tuple(levels('a', '', '$s', '+'), fc.nat(4))
    .map(([all, cut]) => (cut <= all.length ? [...all.slice(0, cut), '#'] : all));
  const matches = (parts, topic) => {
    const source = parts
      .join('/')
      .replaceAll('$', '\\$')
      .replaceAll('+', '[^/]*')
      .replace('/#', '(/.*)?')
      .replace('#', '.*');
    return new RegExp(`^${/^[+#]/.test(parts[0]) ? '(?!\\$)' : ''}${source}$`).test(
      topic.join('/'),
    );
  };
  const property = fc.property(
    fc.array(filter, { maxLength: 5 }),
    levels('a', 'b', '', '$s'),
    (filters, topic) => {
      const wanted = filters.filter((each) => matches(each, topic));
      expect(filters.filter((each) => overlap(each, topic))).toEqual(wanted);
      const copies = withoutOverlaps(filters).filter((each) => matches(each, topic)).length;
      expect(wanted.length > 0 ? [1] : [0, 1]).toContain(copies);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test.each([
  ['connecting', () => undefined],
  ['subscribing', (type) => (type === CONNECT ? CONNACK : undefined)],
])("the front controller's close reaches a worker that is %s", async (stage, answer) => {
  let packets = 0;
  const { url, sockets } = await scriptedBroker((type) => (packets++, answer(type)));
  const { front } = await start(echo());
  const starting = serveMqtt(front, { url, topics, protocolVersion: 4 }).catch(String);
  await until(() => packets === (stage === 'connecting' ? 1 : 2));
  await front.close();
  expect(await starting).toContain('front controller is closed');
  await until(() => sockets[0].destroyed);
  await expect(serveMqtt(front, { url, topics })).rejects.toThrow('front controller is closed');
});

test.each([
  ['has no MQTT 5', 5, () => [0x20, 2, 0, 1], 'Give protocolVersion: 4'],
  ['is silent', 4, () => undefined, 'connack timeout'],
  ['ignores a subscription', 4, (type) => (type === CONNECT ? CONNACK : []), 'did not answer'],
])('a broker that %s stops start-up', async (_, protocolVersion: any, answer, problem) => {
  const [{ url }, { front }] = [await scriptedBroker(answer), await start(echo())];
  const starting = serveMqtt(front, { url, topics, protocolVersion, connectTimeout: 1000 });
  await expect(starting).rejects.toThrow(problem);
});

test('without the package mqtt, the entry point names the install command', async () => {
  const cwd = temporaryFolder();
  copyPackageTo(join(cwd, 'node_modules/pigeonhole'));
  const { stderr } = await node(['-e', "require('pigeonhole/mqtt')"], { cwd });
  expect(stderr).toContain('npm install mqtt@5');
});

describeMqtt('on Mosquitto', () => {
  test('TLS and a password work, and each mistake is named without the password', async () => {
    const folder = temporaryFolder();
    const flags =
      'req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
    execFileSync('openssl', flags.split(' '), { cwd: folder, stdio: 'ignore' });
    execFileSync(programPath('mosquitto_passwd'), ['-c', '-b', 'users', 'ada', 's@cret'], {
      cwd: folder,
    });
    const config = 'allow_anonymous false\npassword_file users\ncertfile cert.pem\nkeyfile key.pem';
    const [broker, seen] = [await startMosquitto({ folder, config, scheme: 'mqtts' }), []];
    const tls = { ca: readFileSync(join(folder, 'cert.pem')) };
    const as = (password) => broker.url.replace('//', `//ada:${password}@`);
    await expect(broker.worker(echo(), { url: as('s%40cret') })).rejects.toThrow('tls.ca');
    const refusal = await broker.worker(echo(), { url: as('guess'), tls }).catch(String);
    expect(refusal).toContain('Check the username');
    expect(refusal).not.toContain('guess');
    const controllers = handling((payload) => seen.push(payload));
    expect((await broker.worker(controllers, { url: as('s%40cret'), tls })).worker.url).toBe(
      broker.url,
    );
    await broker.worker(controllers, {
      username: 'ada',
      password: 's@cret',
      tls,
      protocolVersion: 4,
    });
    await broker.publish(
      'sensors/a',
      '1',
      '-u',
      'ada',
      '-P',
      's@cret',
      '--cafile',
      join(folder, 'cert.pem'),
    );
    await until(() => seen.length === 2);
  });

  const plugin = ['', ...readdirSync('/usr/lib')]
    .map((folder) => join('/usr/lib', folder, 'mosquitto_dynamic_security.so'))
    .find(existsSync);

  // Mosquitto's own ACL file grants every subscription, and filters the messages instead.
  (plugin ? test.each([4, 5]) : test.skip.each([4, 5]))(
    'a refused subscription stops start-up, and later is tried again (version %d)',
    async (protocolVersion) => {
      const folder = temporaryFolder();
      writeFiles(folder, { 'acl.json': '{"defaultACLAccess":{"subscribe":false}}' });
      const refusing = `plugin ${plugin}\nplugin_opt_config_file acl.json`;
      const broker = await startMosquitto({ folder });
      const { worker, errors } = await broker.worker(echo(), { protocolVersion, clientId: 'w' });
      await broker.stop();
      await broker.startAgain(refusing);
      await expect(broker.worker(echo(), { protocolVersion })).rejects.toThrow('"sensors/+"');
      await until(() => broker.count('SUBSCRIBE from w') > 1);
      expect([worker.status, String(errors)]).toEqual([
        'reconnecting',
        expect.stringContaining('did not grant'),
      ]);
      await broker.stop();
      await broker.startAgain();
      await until(() => worker.status === 'connected');
    },
  );

  test('a broker that is away stops start-up, and one that grants QoS 0 is reported', async () => {
    const broker = await startMosquitto({ config: 'max_qos 0' });
    const { errors, worker } = await broker.worker(echo());
    expect(String(errors)).toContain('only QoS 0');
    await Promise.all([worker.close(), broker.stop()]);
    await expect(broker.worker(echo())).rejects.toThrow('ECONNREFUSED');
  });

  test('two workers with one clientId are reported', async () => {
    const broker = await startMosquitto();
    const { errors } = await broker.worker(echo(), { clientId: 'w' });
    await broker.worker(echo(), { clientId: 'w', reconnectDelay: 100 }).catch(() => undefined);
    await until(() => String(errors).includes('same clientId'));
  });

  test('serve takes its topics from --config, and ends well at a signal', async () => {
    const broker = await startMosquitto();
    const cwd = project({
      'controllers/gateway.js': compiled('Gateway', 'reading', {
        body: 'return context.meta.device;',
      }),
      'config.js': `module.exports = ${JSON.stringify({ mqtt: { topics } })};`,
    });
    const flags = ['serve', 'controllers', '--listen', broker.url];
    expect((await cli(flags, { cwd })).stderr).toContain('MQTT needs topics');
    const { child, output, ended } = launch(
      process.execPath,
      [CLI, ...flags, '--config', 'config.js'],
      { cwd },
    );
    await until(() => output.stderr.includes('Listening'));
    expect(await broker.ask('sensors/attic', '1')).toEqual({ ok: true, value: 'attic' });
    child.kill();
    expect(await ended).toBe(0);
  });

  test('a process exits once its worker has closed, or has failed to start', async () => {
    const broker = await startMosquitto();
    const script = `require('pigeonhole').FrontController.create({ controllers: [], onError() {} })
      .then((front) => require('pigeonhole/mqtt').serveMqtt(front, { url: '${broker.url}', topics: { a: 1 } }))
      .then((worker) => worker.close()).then(() => 'closed', () => 'failed').then(console.log)`;
    const run = () => node(['-e', script], { cwd: project({}) });
    expect(await run()).toEqual({ status: 0, stdout: 'closed\n', stderr: '' });
    await broker.stop();
    expect(await run()).toEqual({ status: 0, stdout: 'failed\n', stderr: '' });
  });
});
