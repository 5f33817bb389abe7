import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { posting } from '../../controllers/blog/posting';
import { brief } from '../support/echo-app';
import { collect, numbersTo } from '../support/nats';
import { jsonLines, node, ROOT } from '../support/project';
import { until } from '../support/waiting';
import { connected } from '../support/wire';
import { startExample, storeFile } from './running';

test("npm start's command runs the message file, with successes and refusals", async () => {
  const { scripts } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const { status, stdout, stderr } = await node(scripts.start.split(' ').slice(1), { cwd: ROOT });
  const hello = { author: 'bob', html: 'Hello @ada #pigeons' };
  const fast = { author: 'ada', html: '&lt;b&gt;Fast&lt;/b&gt; #pigeons #mail' };
  expect([status, stderr]).toEqual([0, '']);
  expect(jsonLines(stdout).map(brief)).toMatchObject([
    'pong',
    'SIGNED_OUT',
    { kind: 'welcome', isNew: true },
    'INVALID_PAYLOAD',
    { kind: 'welcome', user: 'bob' },
    { followers: 1 },
    'NO_SUCH_USER',
    hello,
    { kind: 'wrongPassword', triesLeft: 2 },
    { kind: 'welcome', isNew: false },
    fast,
    'INVALID_PAYLOAD',
    [fast],
    [hello],
    [
      { tag: 'pigeons', posts: 2 },
      { tag: 'mail', posts: 1 },
    ],
    'UNKNOWN_MESSAGE',
  ]);
});

test('a post passes through the named stages, and a long one no further than the first', async () => {
  expect(posting.stages()).toEqual([
    'checkLength',
    'escapeMarkup',
    'numberPost',
    'authorTimeline',
    'tagTimelines',
    'mentionTimelines',
    'followerTimelines',
  ]);
  await expect(posting.run({ author: 'ada', text: 'x'.repeat(141) })).rejects.toMatchObject({
    code: 'TOO_LONG',
  });
});

describe('over WebSocket', () => {
  const signIn = (client, user) => client.dispatch(101, { user, password: 'carrier-pigeon' });
  async function startBlog() {
    const { port } = await startExample('web', { NATS_URL: undefined });
    return async (user) => {
      const client = await connected(`ws://127.0.0.1:${port}/rpc`);
      if (user) await signIn(client, user);
      return client;
    };
  }

  test("the export streams a user's own posts in order, and none to a stranger", async () => {
    const visit = await startBlog();
    const [ada, bob, stranger] = [await visit('ada'), await visit('bob'), await visit(undefined)];
    const texts = numbersTo(300).map(String);
    for (const text of texts) await ada.dispatch('posts.create', { text });
    await bob.dispatch('posts.create', { text: 'Hello @ada' });
    const exported = await collect(ada.stream('posts.export'));
    expect(exported.map((response) => response.unwrap().html)).toEqual(texts);
    expect((await collect(stranger.stream('posts.export'))).map(brief)).toEqual(['SIGNED_OUT']);
  });

  test('a post reaches every timeline though its call is cancelled', async () => {
    const visit = await startBlog();
    const [ada, bob] = [await visit('ada'), await visit('bob')];
    await bob.dispatch(102, { user: 'ada' });
    const numbersOf = async (payload) =>
      (await bob.dispatch('timeline.read', payload))
        .unwrap()
        .map(({ number }) => number)
        .sort();
    for (const milliseconds of numbersTo(9)) {
      const signal = AbortSignal.timeout(milliseconds + 1);
      await ada.dispatch('posts.create', { text: 'Hello #pigeons' }, { signal });
    }
    const { number: last } = (await ada.dispatch('posts.create', { text: '#pigeons' })).unwrap();
    await until(async () => (await numbersOf({})).length === last);
    for (const of of ['@ada', '#pigeons'])
      expect(await numbersOf({ of })).toEqual(await numbersOf({}));
  });

  test('two servers on one store agree on accounts, followers and posts', async () => {
    const variables = { NATS_URL: undefined, STORE: storeFile() };
    const servers = await Promise.all([0, 1].map(() => startExample('web', variables)));
    const [ada, bob] = await Promise.all(
      servers.map(({ port }) => connected(`ws://127.0.0.1:${port}/rpc`)),
    );
    await signIn(ada, 'ada');
    expect(
      (await bob.dispatch(101, { user: 'ada', password: 'a-wrong-one' })).unwrap(),
    ).toMatchObject({ kind: 'wrongPassword' });
    await signIn(bob, 'bob');
    await bob.dispatch(102, { user: 'ada' });
    await ada.dispatch('posts.create', { text: 'Hello @bob #pigeons' });
    await bob.dispatch('posts.create', { text: 'Hello #pigeons' });
    expect((await bob.dispatch('timeline.read', {})).unwrap()).toMatchObject([
      { number: 2, author: 'bob' },
      { number: 1, author: 'ada' },
    ]);
    expect((await ada.dispatch('tags.trending')).unwrap()).toEqual([{ tag: 'pigeons', posts: 2 }]);
    expect(brief(await bob.dispatch('account.followers', { user: 'ada' }))).toBe('UNKNOWN_MESSAGE');
  });

  test('a user is online while any connection is theirs', async () => {
    const visit = await startBlog();
    const [first, second] = [await visit('ada'), await visit('ada')];
    const watcher = await visit('bob');
    const changes = [];
    watcher.on('online.changed', ({ user, isOnline }: any) => changes.push([user, isOnline]));
    await signIn(first, 'eve');
    await signIn(second, 'eve');
    expect((await watcher.dispatch('online.list')).unwrap()).toEqual(['bob', 'eve']);
    expect(changes.filter(([user]) => user !== 'bob')).toEqual([
      ['eve', true],
      ['ada', false],
      ['eve', true],
    ]);
  });
});
