import { describeNats, startBroker } from '../support/nats';
import { CLI, cli, jsonLines, launch, project, writeFiles } from '../support/project';
import { until } from '../support/waiting';
import { connected } from '../support/wire';

const APP = `
  const { existsSync } = require('node:fs');
  const { setTimeout: sleep } = require('node:timers/promises');
  const p = require('pigeonhole');
  class Feed {
    async *feed(last) {
      yield 'first';
      while (!existsSync('go')) await sleep(5);
      yield last === 'refuse' ? p.failure('NO') : last;
    }
    enter(_, { connection }) { connection.join('hall'); }
    say(text, { rooms }) { rooms.notify('hall', 'heard', text); }
    members(_, { rooms }) { return rooms.members('hall'); }
  }
  for (const name of ['feed', 'say', 'members']) p.MessageId(name)(Feed.prototype, name);
  p.MessageListener(p.Connected)(Feed.prototype, 'enter');
  p.MessageType(Feed);
  exports.Feed = Feed;`;

const feedApp = () => project({ 'app/feed.js': APP });

function running(cwd, ...parameters) {
  const launched = launch(process.execPath, [CLI, ...parameters], { cwd });
  launched.child.stdout.on('data', (chunk) => (launched.output.stdout += chunk));
  return launched;
}

async function serving(cwd, ...flags) {
  const { output } = running(cwd, 'serve', 'app', '--listen', ...flags);
  await until(() => /Listening on .*\n/.test(output.stderr));
  return /Listening on (.*)/.exec(output.stderr)[1];
}

/** The handler makes its second item only once the first has been printed. */
async function printedInTurn(cwd, { output, ended }) {
  await until(() => output.stdout.includes('first'));
  writeFiles(cwd, { go: '' });
  return [await ended, ...jsonLines(output.stdout).map(({ value, error }) => value ?? error.code)];
}

test('run prints items as they come', async () => {
  const cwd = feedApp();
  const run = running(cwd, 'run', 'app');
  run.child.stdin.end('{"id":"feed","payload":"last"}\n{"id":"feed","payload":"refuse"}\n');
  expect(await printedInTurn(cwd, run)).toEqual([1, 'first', 'last', 'first', 'NO']);
});

test.each([
  ['ws', 'last', [0, 'first', 'last']],
  ['http', 'refuse', [1, 'first', 'NO']],
])('send prints items as they come over %s', async (way, last, expected) => {
  const cwd = feedApp();
  const send = running(cwd, 'send', await serving(cwd, `${way}://:0`), 'feed', `"${last}"`);
  expect(await printedInTurn(cwd, send)).toEqual(expected);
});

test('routes marks a stream, and a listener that no client reaches', async () => {
  const { stdout } = await cli(['routes', 'app'], { cwd: feedApp() });
  expect(stdout).toMatch(/^feed +stream /m);
  expect(stdout).toMatch(/^say +handler /m);
  expect(stdout).toMatch(/^pigeonhole:connected +internal listener /m);
});

describeNats('on NATS', () => {
  test('serve --rooms joins the rooms of two processes', async () => {
    const [cwd, broker, heard] = [feedApp(), await startBroker({ jetStream: false }), []];
    const join = async (way) => connected(await serving(cwd, `${way}://:0`, '--rooms', broker.url));
    const [ada, bob] = await Promise.all([join('ws'), join('tcp')]);
    bob.on('heard', (text) => heard.push(text));
    await until(async () => ((await ada.dispatch('members')) as any).value.length === 2);
    await ada.dispatch('say', 'hello');
    await until(() => heard.length > 0);
    expect(heard).toEqual(['hello']);
  });
});
