import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { posting } from '../../controllers/blog/posting';
import { brief } from '../support/echo-app';
import { jsonLines, node, ROOT } from '../support/project';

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
    'storePost',
    'authorTimeline',
    'tagTimelines',
    'mentionTimelines',
    'followerTimelines',
  ]);
  await expect(posting.run({ author: 'ada', text: 'x'.repeat(141) })).rejects.toMatchObject({
    code: 'TOO_LONG',
  });
});
