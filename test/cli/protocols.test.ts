import { MessageId, MessageType } from 'pigeonhole';
import { messagePack } from 'pigeonhole/msgpack';
import { envelope } from 'pigeonhole/server';
import { logOf } from '../fixtures/served';
import { certificates } from '../support/certificates';
import { brief, echoApp } from '../support/echo-app';
import { FORMATS } from '../support/formats';
import { CLI, jsonLines, launch } from '../support/project';
import { until } from '../support/waiting';
import { post, rawPeer, served } from '../support/wire';

async function serving({ cwd }, addresses, ...flags) {
  const { output } = launch(
    process.execPath,
    [CLI, 'serve', 'app', ...flags, '--listen', ...addresses],
    { cwd },
  );
  const urls = () => [...output.stderr.matchAll(/^Listening on (.*)\n/gm)].map(([, url]) => url);
  await until(() => urls().length === addresses.length);
  return urls();
}

async function send(app, ...parameters) {
  const { status, stdout } = await app.cli('send', ...parameters);
  return [status, ...jsonLines(stdout).map(brief)];
}

test('--protocol msgpack, on TLS and a Unix socket from one config', async () => {
  const { ca, server } = certificates();
  const config = { serve: { tls: server }, connect: { tls: { ca } } };
  const app = echoApp({ 'config.js': `module.exports = ${JSON.stringify(config)};` });
  const flags = ['--protocol', 'msgpack', '--config', 'config.js'];
  const urls = await serving(app, ['tls://:0', 'unix://app.sock', 'http://:0'], ...flags);
  for (const url of urls) {
    const given = url.startsWith('tls') ? flags : flags.slice(0, 2);
    expect(await send(app, url, '1', '[1]', ...given)).toEqual([0, [1]]);
  }
});

test('send prints what MessagePack holds and JSON does not', async () => {
  @MessageType
  class Rich {
    @MessageId(1)
    give() {
      return [2n ** 64n, Buffer.from('hi'), new Map([[1, new Set([2n])]]), new Date(0)];
    }
  }
  const { url } = await served('ws', { protocol: messagePack() }, [Rich]);
  expect(await send(echoApp(), url, '1', '--protocol', 'messagePack')).toEqual([
    0,
    ['18446744073709551616', 'aGk=', [[1, ['2']]], '1970-01-01T00:00:00.000Z'],
  ]);
});

test('MessagePack on the standard streams of a real process', async () => {
  const format = FORMATS.messagePack;
  const flags = ['--listen', 'stdio', '--protocol', 'msgpack'];
  const { child, ended } = launch(process.execPath, [CLI, 'serve', 'app', ...flags], {
    cwd: echoApp().cwd,
  });
  child.stdin.end(format.wrap(format.call(7, '1', ['a\n'])));
  const bytes = Buffer.concat(await child.stdout.toArray());
  const [frame, end] = format.cut(bytes);
  expect([format.read(frame), end, await ended]).toEqual([[7, ['a\n']], bytes.length, 0]);
});

test('the fields alone mean an envelope', async () => {
  const flags = ['--id-field', 'op', '--payload-field', 'd.v', '--reply-field', 'seq'];
  const app = echoApp();
  const [url] = await serving(app, ['ws://:0'], ...flags);
  const peer = await rawPeer(url);
  peer.send('{"op":1,"d":{"v":5},"seq":0}');
  expect(await peer.next()).toEqual({ seq: 0, ok: true, value: 5 });
  expect(await send(app, url, '1', '"refuse"', ...flags)).toEqual([1, 'NO']);
});

test.each(['tcp', 'http'])(
  'send delivers an envelope that has no answer over %s',
  async (scheme) => {
    const protocol = envelope({ id: 'op', payload: 'payload' });
    const { url, front } = await served(scheme, { protocol });
    const sending = send(echoApp(), url, 'hold', '--id-field', 'op');
    await until(async () => (await logOf(front)).includes('held'));
    await front.dispatch('release');
    expect(await sending).toEqual([0, null]);
  },
);

test('--protocol takes a module', async () => {
  const app = echoApp({
    'words.mjs': `import { success } from 'pigeonhole';
      export default {
        decode(frame, { isServer }) {
          const [sequence, id, word] = frame.toString().split(' ');
          return isServer ? { callId: sequence, response: success(id) } : { id, payload: word, replyTo: sequence };
        },
        reply: ({ value }, sequence) => sequence + ' ' + value,
        send: ({ callId, id, payload }) => [callId, id, payload].join(' '),
      };`,
  });
  const flags = ['--protocol', 'words.mjs'];
  const [url] = await serving(app, ['tcp://:0'], ...flags);
  expect(await send(app, url, '1', '"coo"', ...flags)).toEqual([0, 'coo']);
});

test('--protocol webhook takes the id from the body', async () => {
  const flags = ['--protocol', 'webhook', '--id-field', 'a.b'];
  const [url] = await serving(echoApp(), ['http://:0'], ...flags);
  expect(await post(url, '{"a":{"b":1}}')).toMatchObject({ status: 200, body: { a: { b: 1 } } });
  expect((await post(url, '{}')).status).toBe(404);
});

test.each([
  ['serve app --listen tcp://:0 --protocol xml', 'give json-rpc, msgpack, envelope, webhook'],
  ['serve app --listen tcp://:0 --protocol msgpack --id-field op', 'does not go with'],
  ['serve app --listen tcp://:0 --protocol empty.js', 'decode, reply'],
  ['send http://127.0.0.1:1 1 --protocol webhook', 'curl'],
])('%s is refused', async (command, told) => {
  const app = echoApp({ 'empty.js': 'module.exports = {};' });
  expect(await app.cli(...command.split(' '))).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(told),
  });
});
