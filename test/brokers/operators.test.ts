import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { MessageError, MessageListener, MessageType } from 'pigeonhole';
import { serveNats } from 'pigeonhole/nats';
import { start } from '../support/front';
import {
  collect,
  describeNats,
  handling,
  numbersTo,
  startBroker,
  startQueue,
} from '../support/nats';
import { writeFiles } from '../support/project';
import { sleep, until } from '../support/waiting';

const APP = { user: 'app', pass: 'test' };
const account = (limits) =>
  `accounts { APP { jetstream { ${limits} }, users: [{ user: app, password: test }] } }`;
const permitted = (permissions) =>
  `authorization { users: [{ user: app, password: test, permissions: { ${permissions} } }] }`;
const KINDS = [{}, { group: 'a' }, { delay: 1 }];
const echo = () => [handling(['x'], () => 'here')];

describeNats('brokers as operators run them', () => {
  test.each([
    ['max_request_batch', { config: 'jetstream { limits { max_request_batch: 2 } }' }],
    ['max_ack_pending', { config: 'jetstream { limits { max_ack_pending: 4 } }' }],
    [
      'max_bytes_required',
      { config: account('max_bytes_required: true'), options: APP, durable: { maxBytes: 2 ** 20 } },
    ],
    ['a domain', { config: 'jetstream { domain: hub }', durable: { domain: 'hub' } }],
  ])('each kind of message runs with %s', async (_, setup) => {
    const [{ work, client }, ran] = [await startQueue(setup), new Set()];
    for (const number of numbersTo(30)) await client.enqueue('x', number, KINDS[number % 3]);
    const { errors } = await work(['x'], (number) => ran.add(number));
    await until(() => ran.size === 30);
    expect(errors).toEqual([]);
  });

  test.each([
    [account('max_consumers: 2'), {}, 'maximum consumers'],
    [account('max_streams: 1'), {}, 'maximum number of streams'],
    [account('max_bytes_required: true'), {}, 'durable.maxBytes'],
    [`max_subscriptions: 5\n${account('')}`, {}, 'maximum subscriptions'],
    [permitted('subscribe: { deny: "pigeonhole.call.b" }'), {}, 'pigeonhole.call.b'],
    [permitted('publish: { deny: "$JS.API.CONSUMER.MSG.NEXT.>" }'), {}, 'Permissions Violation'],
    [account(''), { domain: 'far' }, 'domain far'],
  ])('a worker that could not work does not start: %s', async (config, durable, named) => {
    const broker = await startBroker({ config });
    const starting = broker.worker([handling(['a', 'b', 'c'], () => 0)], { ...APP, durable });
    await expect(starting).rejects.toThrow(named);
  });

  test('with room for two streams, plain messages run and die as ever, and the rest is refused', async () => {
    const { work, client, emptied } = await startQueue({
      config: account('max_streams: 2'),
      options: APP,
    });
    const { errors } = await work(['x'], () => Promise.reject(new MessageError('TIMEOUT')), {
      maxAttempts: 2,
    });
    expect(errors[0].message).toContain('maximum number of streams');
    await expect(client.enqueue('x', 1, { delay: 5 })).rejects.toThrow('maximum number of streams');
    await client.enqueue('x');
    await emptied('job');
    expect(await collect(client.deadLetters())).toMatchObject([{ attempts: 2 }]);
  });

  test("over a stream's max_msg_size is TOO_LARGE, and just under it can still die", async () => {
    const { work, client, manager, emptied } = await startQueue();
    for (const kind of ['job', 'dead'])
      await manager.streams.update(`pigeonhole_${kind}`, { max_msg_size: 1000 });
    await work(['x'], () => Promise.reject(new MessageError('NO')));
    await expect(client.enqueue('x', 'a'.repeat(1000))).rejects.toMatchObject({
      code: 'TOO_LARGE',
    });
    await client.enqueue('x', 'a'.repeat(950));
    await emptied('job');
    expect(await collect(client.deadLetters())).toMatchObject([{ payload: 'a'.repeat(950) }]);
  });

  test('a denied subject fails a call, an event and an enqueue, and no other', async () => {
    const broker = await startBroker({
      config: permitted('publish: { deny: "pigeonhole.*.shut" }'),
    });
    await broker.worker([handling(['shut', 'x'], () => 'here')], APP);
    const client = await broker.client({ ...APP, durable: true, onError: () => 0 });
    const [call, [event], job, other] = await Promise.all([
      client.dispatch('shut'),
      client.publish('shut'),
      client.enqueue('shut').catch((error) => ({ error })),
      client.dispatch('x'),
    ]);
    for (const { error } of [call, event, job] as any)
      expect(error.message).toContain('Permissions Violation');
    expect(other.unwrap()).toBe('here');
  });

  test('a lost store is made again, and so is a consumer that was deleted or limited', async () => {
    const [{ work, client, broker, bare, manager, emptied }, ran] = [await startQueue(), []];
    await work(['x'], () => ran.push(0), { ackWait: 900 });
    const runEachKind = async () => {
      for (const options of KINDS) await client.enqueue('x', 0, options);
      for (const kind of ['delayed', 'job', 'group']) await emptied(kind);
    };
    await runEachKind();
    await broker.stop();
    rmSync(join(broker.folder, 'jetstream'), { recursive: true });
    await broker.startAgain();
    await until(
      () =>
        client.status === 'connected' &&
        bare.rtt().then(
          () => true,
          () => false,
        ),
    );
    await runEachKind();
    const [{ name, config }] = await collect(manager.consumers.list('pigeonhole_job'));
    await manager.consumers.delete('pigeonhole_job', name);
    await manager.consumers
      .add('pigeonhole_job', { ...config, max_expires: 1e9 })
      .catch(() => undefined);
    await manager.streams.delete('pigeonhole_group');
    await runEachKind();
    expect(ran.length).toBeGreaterThanOrEqual(9);
  });

  test('"duplicate" with sequence 0 is not taken for stored', async () => {
    const { client, manager, bare } = await startQueue();
    await manager.streams.update('pigeonhole_job', { subjects: ['elsewhere'] });
    const sequences = [0, 7, 0, 0, 0, 0];
    bare.subscribe('pigeonhole.job.x', {
      callback: (_, message) =>
        void message.respond(
          JSON.stringify({ stream: 'pigeonhole_job', seq: sequences.shift(), duplicate: true }),
        ),
    });
    await bare.flush();
    expect(await client.enqueue('x', 1, { key: 'k' })).toEqual({ sequence: 7, duplicate: true });
    await expect(client.enqueue('x', 1, { key: 'k' })).rejects.toMatchObject({
      code: 'UNAVAILABLE',
    });
  });

  test('credentials that are refused for a while are tried again', async () => {
    const taking = (token) => `host: 127.0.0.1\nauthorization { token: ${token} }`;
    const broker = await startBroker({ config: 'authorization { token: ours }' });
    const { errors } = await broker.worker(echo(), { token: 'ours' });
    const client = await broker.client({ token: 'ours', onError: () => 0 });
    for (const token of ['other', 'ours']) {
      await broker.stop();
      writeFiles(broker.folder, { 'nats.conf': taking(token) });
      await broker.startAgain();
      await until(() => errors.length > 0);
      await sleep(300);
    }
    await until(async () => (await client.dispatch('x')).ok);
    expect(errors[0].message).toContain('Authorization');
  });

  test.each([
    ['is frozen', 'SIGSTOP', { pingInterval: 200, timeout: 500 }],
    ['is a lame duck', 'SIGUSR2', {}],
  ])('a worker leaves a server that %s', async (_, signal, options) => {
    const config = 'lame_duck_grace_period: "2m"\nlame_duck_duration: "3m"';
    const [first, second] = [await startBroker({ config }), await startBroker()];
    await first.worker(echo(), { servers: [first.url, second.url], noRandomize: true, ...options });
    const client = await second.client();
    first.signal(signal);
    await until(async () => (await client.dispatch('x')).ok);
  });

  test('a front controller that closes during start-up leaves no worker', async () => {
    const broker = await startBroker();
    const { front } = await start(echo());
    const starting = serveNats(front, { servers: broker.url, durable: true });
    await front.close();
    expect((await starting).status).toBe('closed');
    const { consumers } = await jetstreamManager(await broker.bare());
    expect(await collect(consumers.list('pigeonhole_job'))).toEqual([]);
  });

  test('two apps whose listeners share names are both warned, and copies of one app are not', async () => {
    @MessageType
    class Audit {
      @MessageListener('paid')
      record() {}
    }
    const broker = await startBroker();
    const copies = [await broker.worker([Audit]), await broker.worker([Audit])];
    const named = await broker.worker([Audit, ...echo()], { service: 'mail' });
    await sleep(50);
    expect(copies.flatMap(({ errors }) => errors)).toEqual([]);
    const all = [...copies, await broker.worker([Audit, ...echo()])];
    await until(() => all.every(({ errors }) => errors.length === 1));
    expect([all[0].errors[0].message, named.errors]).toEqual([
      expect.stringContaining('option service'),
      [],
    ]);
  });
});
