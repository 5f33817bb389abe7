import { createRequire } from 'node:module';
import { join } from 'node:path';
import { codeOf, defer } from '../support/front';
import { ROOT, temporaryFolder } from '../support/project';
import { installRelease } from '../support/releases';
import { valuesOf } from '../support/streams';
import { aborted, gate, until } from '../support/waiting';

// Real clients and servers of each release, against those of this one.

const NOW = 'this one';

function packageAt(commit) {
  const root = commit === NOW ? ROOT : installRelease(commit, temporaryFolder());
  const load = createRequire(join(root, 'package.json'));
  const { exports } = load('./package.json');
  const entry = (name) => load(exports[name].default ?? exports[name]);
  return { ...entry('.'), ...entry('./server'), ...entry('./client'), entry };
}

async function serverOf(version, address, options) {
  const [log, held] = [[], gate()];
  class Handlers {
    echo(payload, { meta }) {
      return { payload, mark: meta.mark };
    }
    refuse() {
      throw new version.MessageError('OUT_OF_STOCK', 'Only 2 left', { left: 2 });
    }
    push(payload, { session }) {
      return session.notify('news', payload);
    }
    async hold(_, { signal }) {
      log.push('held');
      await Promise.race([held.opened, aborted(signal).then(() => log.push('aborted'))]);
      return 'released';
    }
    async *count([to]) {
      for (let item = 0; item < to; item++) yield item;
    }
    ask(payload, { connection }) {
      return connection.dispatch('double', payload);
    }
    note(text) {
      return log.push(text);
    }
  }
  for (const name of ['echo', 'refuse', 'push', 'hold', 'count', 'ask', 'note'])
    version.MessageId(name)(Handlers.prototype, name);
  version.MessageListener('noted')(Handlers.prototype, 'note');
  version.MessageType(Handlers);
  const front = await version.FrontController.create({
    controllers: [Handlers],
    fallback: (_, { id }) => log.push(`unknown ${id}`),
    onError: (error) => log.push(error),
  });
  const server = await version.serve(front, address, options);
  defer(() => server.close({ timeout: 0 }).then(() => front.close({ timeout: 0 })));
  return { server, log, held };
}

const CASES = ['e1c7cbe', '701e1f8'].flatMap((commit) =>
  ['ws', 'tcp', 'http'].flatMap((way) =>
    (commit === 'e1c7cbe' ? ['JSON'] : ['JSON', 'MessagePack']).flatMap((format) => [
      [commit, NOW, way, format],
      [NOW, commit, way, format],
    ]),
  ),
);

test.each(CASES)(
  'a client of %s on a server of %s, over %s in %s',
  async (near, far, way, format) => {
    const [ours, theirs] = [packageAt(near), packageAt(far)];
    const optionsOf = (version) =>
      format === 'JSON' ? {} : { protocol: version.entry('./msgpack').messagePack() };
    const { server, log, held } = await serverOf(theirs, `${way}://127.0.0.1:0`, optionsOf(theirs));
    const [isFirstRelease, isLasting] = [[near, far].includes('e1c7cbe'), way !== 'http'];
    const options: any = { ...optionsOf(ours), reconnect: { delay: 5, maxDelay: 20 } };
    if (isLasting && !isFirstRelease) {
      class Doubler {
        double(number) {
          return number * 2;
        }
      }
      ours.MessageId('double')(Doubler.prototype, 'double');
      ours.MessageType(Doubler);
      options.front = await ours.FrontController.create({ controllers: [Doubler] });
    }
    const client = await ours.connect(server.url, options);
    defer(() => client.close({ timeout: 0 }));

    for (const payload of [{ at: 1_700_000_000_123 }, 'text']) {
      const response = await client.dispatch('echo', payload, { meta: { mark: 'm' } });
      expect(response.unwrap()).toEqual({ payload, mark: 'm' });
    }
    expect((await client.dispatch('refuse')).error).toMatchObject({
      code: 'OUT_OF_STOCK',
      data: { left: 2 },
    });
    expect((await client.publish('noted', 'event')).map(codeOf)).toEqual(['OK']);
    if (isLasting) {
      const pushed = new Promise((resolve) => client.on('news', resolve));
      await client.dispatch('push', { a: 1 });
      expect(await pushed).toEqual({ a: 1 });
    }
    if (!isFirstRelease) {
      expect(await valuesOf(client.stream('count', [600]))).toEqual([...Array(600).keys()]);
      if (isLasting) expect((await client.dispatch('ask', 21)).unwrap()).toBe(42);
    }

    const stopper = new AbortController();
    const cancelled = client.dispatch('hold', undefined, { signal: stopper.signal });
    await until(() => log.length === 2);
    stopper.abort();
    await until(() => log.length === 3);
    const running = client.dispatch('hold');
    await until(() => log.length === 4);

    // A deploy: the running call ends on the old server, and later ones reach a server of this version.
    const closing = server.close();
    held.open();
    await closing;
    expect([codeOf(await cancelled), (await running).unwrap()]).toEqual(['CANCELLED', 'released']);
    const next = packageAt(NOW);
    await serverOf(next, server.url, optionsOf(next));
    await until(async () => (await client.dispatch('echo', [1])).ok);
    expect(log).toEqual(['event', 'held', 'aborted', 'held']);
  },
);
