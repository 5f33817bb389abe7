import { MessageError } from 'pigeonhole';
import { collect, describeNats, startQueue } from '../support/nats';
import { cli } from '../support/project';
import { gate, until } from '../support/waiting';

describeNats('the commands for a queue', () => {
  test('send delays and groups, queue counts, and dead removes', async () => {
    const [{ work, client, broker, stored }, done] = [await startQueue(), gate()];
    let running = 0;
    await work(['mail.send'], (payload) =>
      payload ? (running++, done.opened) : Promise.reject(new MessageError('NO')),
    );
    const send = (...flags) => cli(['send', broker.url, 'mail.send', '1', ...flags]);
    await client.enqueue('mail.send', 1, { group: 'a' });
    const sent = await Promise.all([
      send('--durable', '--group', 'a'),
      send('--durable', '--delay', '600000'),
      send('--delay', '5'),
    ]);
    expect(sent.map(({ status }) => status)).toEqual([0, 0, 2]);
    for (const id of ['mail.send', 'mail.send', 'mail.send', 'mail.sned\x1b'])
      await client.enqueue(id);
    await until(async () => running === 1 && (await stored('dead')) === 3);

    const [table, json] = await Promise.all([
      cli(['queue', broker.url]),
      cli(['queue', broker.url, '--json']),
    ]);
    expect(JSON.parse(json.stdout)).toEqual([
      { id: 'mail.send', waiting: 1, delayed: 1, running: 1, dead: 3, workers: 1 },
      { id: 'mail.sned\x1b', waiting: 1, delayed: 0, running: 0, dead: 0, workers: 0 },
    ]);
    expect(table.stdout).toMatch(/^mail\.sned\\u001b +1 +0 +0 +0 +no worker$/m);

    expect([await client.removeDeadLetter(1), await client.removeDeadLetter(1)]).toEqual([
      true,
      false,
    ]);
    expect(await cli(['dead', broker.url, '--remove', 'all'])).toMatchObject({
      status: 0,
      stderr: 'Removed 2 messages.\n',
    });
    expect(await collect(client.deadLetters())).toEqual([]);
    done.open();
  });
});
