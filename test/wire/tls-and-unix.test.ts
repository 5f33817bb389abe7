import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect as connectTcp } from 'node:net';
import { join } from 'node:path';
import { serve } from 'pigeonhole/server';
import { CONTROLLERS } from '../fixtures/served';
import { certificates } from '../support/certificates';
import { defer, start } from '../support/front';
import { node, temporaryFolder } from '../support/project';
import { until } from '../support/waiting';
import { connected, served } from '../support/wire';

const { ca, server: own, device, selfSigned } = certificates();

const userAt = (url, tls?) =>
  connected(url, { tls, reconnect: false })
    .then(async (client) => (await client.dispatch('user')).unwrap())
    .catch(({ code }) => code);

const authenticate = ({ certificate }) => ({ user: certificate?.subject.CN ?? 'nobody' });

describe.each(['tls', 'wss', 'https'])('%s', (scheme) => {
  test('a private authority is trusted only when it is given', async () => {
    const { url } = await served(scheme, { tls: own, authenticate });
    expect(await userAt(url, { ca })).toBe('nobody');
    expect(await userAt(url)).toBe('UNAVAILABLE');
    expect(await userAt(url, { ca: selfSigned.cert })).toBe('UNAVAILABLE');
  });

  test('a client certificate can be required, and a failed handshake is logged', async () => {
    const tls = { ...own, ca, requestCert: true };
    const { url, errors } = await served(scheme, { tls, authenticate });
    expect(await userAt(url, { ca, ...device })).toBe('device');
    expect(await userAt(url, { ca })).toBe('UNAVAILABLE');
    expect(await userAt(url, { ca, ...selfSigned })).toBe('UNAVAILABLE');
    await until(() => errors.some(({ message }) => message.includes('TLS handshake')));
  });

  test('a certificate that nobody vouches for is not shown', async () => {
    const tls = { ...own, ca, requestCert: true, rejectUnauthorized: false };
    const { url } = await served(scheme, { tls, authenticate });
    expect(await userAt(url, { ca, ...selfSigned })).toBe('nobody');
    expect(await userAt(url, { ca, ...device })).toBe('device');
  });

  test.each([
    ['at messageTimeout', 30],
    ['by close', 3_600_000],
  ])('a handshake that never comes is ended %s', async (_, messageTimeout) => {
    const { url, server } = await served(scheme, { tls: own, messageTimeout });
    const socket = connectTcp(Number(new URL(url).port), '127.0.0.1').resume();
    const closed = once(socket, 'close');
    if (messageTimeout > 30) await userAt(url, { ca }).then(() => server.close());
    await closed;
  });

  test('it needs a key, which the plain scheme refuses', async () => {
    await expect(served(scheme)).rejects.toThrow('tls');
    await expect(served(scheme, { tls: {} })).rejects.toThrow('key');
    await expect(served(scheme === 'wss' ? 'ws' : 'http', { tls: own })).rejects.toThrow('tls');
  });
});

describe('a Unix socket', () => {
  async function servedAt(path) {
    const server = await serve((await start(CONTROLLERS)).front, `unix://${path}`, {
      authenticate: ({ transport }) => ({ user: transport }),
    });
    defer(() => server.close());
    return server;
  }

  test('is served, is not taken from a live server, and is removed', async () => {
    const path = join(temporaryFolder(), 'my app é.sock');
    const server = await servedAt(path);
    await expect(servedAt(path)).rejects.toThrow('in use');
    expect([await userAt(server.url), existsSync(path)]).toEqual(['tcp', true]);
    await server.close();
    expect(existsSync(path)).toBe(false);
  });

  test('takes the place of one that a killed process left, but of no other file', async () => {
    const [path, file] = ['left', 'file'].map((name) => join(temporaryFolder(), name));
    const code = 'net.createServer().listen(process.argv[1], () => process.kill(process.pid, 9))';
    await node(['-e', code, path]);
    expect(existsSync(path)).toBe(true);
    expect(await userAt((await servedAt(path)).url)).toBe('tcp');
    writeFileSync(file, 'mine');
    await expect(servedAt(file)).rejects.toThrow('Cannot listen');
    expect(readFileSync(file, 'utf8')).toBe('mine');
  });

  test('a path that the system would cut short is refused', async () => {
    await expect(servedAt(join(temporaryFolder(), 'x'.repeat(110)))).rejects.toThrow('103 bytes');
  });
});
