import { createHmac } from 'node:crypto';
import { until } from '../support/waiting';
import { post } from '../support/wire';
import { expectAsInReadme, startExample, testWith } from './running';

const sign = (body, secret = 'ours') =>
  `sha256=${createHmac('sha256', secret).update(body).digest('hex')}`;

testWith('curl')('curl delivers what openssl signed, as the README says', async () => {
  const { port } = await startExample('example:webhook', {
    WEBHOOK_SECRET: undefined,
    STORE: ':memory:',
  });
  await expectAsInReadme('webhook', { ports: { 4000: port } });
});

test("each delivery gets its status, and passes through the app's middleware", async () => {
  const { url, output } = await startExample('example:webhook', {
    WEBHOOK_SECRET: 'ours',
    STORE: ':memory:',
  });
  const push = '{ "ref": "refs/heads/main", "commits": [] }';
  const deliveries = [
    [200, 'push', push, sign(push)],
    [204, 'ping', '{}', sign('{}')],
    [401, 'push', JSON.stringify(JSON.parse(push)), sign(push)],
    [401, 'push', push, sign(push, 'theirs')],
    [401, 'push', push, ''],
    [400, 'push', '{', sign('{')],
    [404, 'star', '{}', sign('{}')],
    [404, 'deploy', '{}', sign('{}')],
    [422, 'push', '{}', sign('{}')],
  ];
  for (const [status, event, body, signature] of deliveries) {
    const headers = { 'x-github-event': event, 'x-hub-signature-256': signature };
    const answer = await post(url, body, { ...headers, 'content-type': 'application/json' });
    expect([body, answer.status]).toEqual([body, status]);
  }
  const logged = () => output.stdout.match(/(?<=POST \/hooks )\d+/g).map(Number);
  await until(() => logged().length === deliveries.length);
  expect(logged()).toEqual(deliveries.map(([status]) => status));
  await until(() => output.stdout.includes('Deployed new commits: 0'));
});
