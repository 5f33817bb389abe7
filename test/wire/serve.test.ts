import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { connect } from 'pigeonhole/client';
import { serve } from 'pigeonhole/server';
import { CONTROLLERS, logOf } from '../fixtures/served';
import { codeOf, defer, start } from '../support/front';
import { ROOT, script, temporaryFolder } from '../support/project';
import { until } from '../support/waiting';
import { connected, post, request, served } from '../support/wire';

const isHeld = async (front) => (await logOf(front)).includes('held');

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => server.close().closeAllConnections());
  return server;
}

describe.each(['ws', 'tcp', 'http'])('%s', (protocol) => {
  test('the default host is loopback, and a taken port is named', async () => {
    const { front } = await start([]);
    const server = await serve(front, `${protocol}://:0`);
    defer(() => server.close());
    expect(server.url).toMatch(new RegExp(`^${protocol}://127\\.0\\.0\\.1:[1-9]\\d*$`));
    await expect(serve(front, server.url)).rejects.toThrow(`${server.url}: the port is taken`);
  });

  test('close takes nothing new, and sends the outstanding reply', async () => {
    const { front, server, url } = await served(protocol);
    const client = await connected(url);
    const held = client.dispatch('hold');
    await until(() => isHeld(front));
    const closing = server.close();
    expect(codeOf(await client.dispatch('echo'))).toBe('UNAVAILABLE');
    await front.dispatch('release');
    expect((await held).unwrap()).toBe('released');
    await closing;
  });

  test('close cancels what outlasts its deadline', async () => {
    const { front, server, url } = await served(protocol);
    const held = (await connected(url)).dispatch('hold');
    await until(() => isHeld(front));
    await server.close({ timeout: 10 });
    expect(codeOf(await held)).toBe('CANCELLED');
    expect(await logOf(front)).toEqual(['held', 'aborted']);
  });
});

test.each([
  ['udp://127.0.0.1:0', 'give one of ws://host:port'],
  ['4000', 'give one of'],
  ['tcp://127.0.0.1', 'has no port'],
  ['wss://127.0.0.1:0', 'needs TLS'],
])('the address %s is refused', async (address, remedy) => {
  await expect(serve((await start([])).front, address)).rejects.toThrow(remedy);
});

test.each(['ws', 'http'])('on %s, a path that ends in /* takes those below it', async (scheme) => {
  const { front } = await start(CONTROLLERS);
  const paths = [];
  const authenticate = ({ url }) => paths.push(url) > 0;
  const server = await serve(front, `${scheme}://127.0.0.1:0/points/*`, { authenticate });
  defer(() => server.close());
  for (const path of ['/points/a', '/points/b/c?d', '/points', '/pointsa', '/']) {
    const calling = connected(new URL(path, server.url)).then((client) => client.dispatch('echo'));
    expect(await calling.then(({ ok }) => ok).catch(() => false)).toBe(path.includes('s/'));
  }
  expect([...new Set(paths)]).toEqual(['/points/a', '/points/b/c?d']);
});

test("attached to a user's server, it takes its own path and leaves the rest", async () => {
  const { front } = await start(CONTROLLERS);
  const server = await listening(createServer((_, response) => response.end('"page"')));
  const ws = await serve(front, 'ws://127.0.0.1/rpc', { server });
  const http = await serve(front, 'http://127.0.0.1/rpc', { server });
  const { origin, port } = new URL(http.url);
  for (const { url } of [ws, http]) {
    const client = await connected(url, { headers: { origin } });
    expect((await client.dispatch('echo', 1)).unwrap()).toBe(1);
  }
  expect((await post(`${origin}/other`, '')).body).toBe('page');
  // Another site's name, pointed at loopback, is not this server's own page.
  const host = `rebound.example:${port}`;
  const rebound = connect(ws.url, { headers: { host, origin: `http://${host}` } });
  await expect(rebound).rejects.toThrow('option origins');
  await Promise.all([ws.close(), http.close()]);
  expect((await post(http.url, request(1, 'echo'))).body).toBe('page');
});

test('every transport works, TLS too, and lets the process exit once closed', async () => {
  const folder = temporaryFolder();
  const flags = 'req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test';
  const name = ['-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync('openssl', [...flags.split(' '), ...name], { cwd: folder, stdio: 'ignore' });
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: join(folder, 'cert.pem') };
  const answers = await script(join(ROOT, 'test/fixtures/round-trips.ts'), [folder], { env });
  expect(answers).toEqual(['ws:', 'tcp:', 'http:', 'wss:', 'https:']);
});

test('a listener added after serve is reported, and its requests run no handler', async () => {
  const { front, errors } = await start(CONTROLLERS);
  const server = await listening(createServer());
  const { url } = await serve(front, 'http://127.0.0.1/rpc', { server });
  server.on('request', (_, response) => response.end('"page"'));
  await post(url, request(1, 'hold'));
  expect([String(errors), await isHeld(front)]).toEqual([
    expect.stringContaining('before calling serve'),
    false,
  ]);
});
