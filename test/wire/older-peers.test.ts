import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { Connected } from 'pigeonhole';
import { controllerOf } from '../support/controllers';
import { defer } from '../support/front';
import { collect } from '../support/nats';
import { cli, jsonLines } from '../support/project';
import { connected, rawPeer, request, served } from '../support/wire';

const refusal = (number, code, message) => ({ error: { code: number, message, data: { code } } });

/** Version 0.1.0 takes `rpc.stream` for an id like any other. These are its answers. */
const ANSWERS = {
  'no fallback': refusal(-32601, 'UNKNOWN_MESSAGE', 'No handler for the id "rpc.stream"'),
  'a fallback that answers': { result: 'fell back' },
  'a fallback that gives nothing': { result: null },
  'a hook or fallback that refuses': refusal(-32000, 'NO_TOKEN', 'Sign in first'),
};

async function olderServer(way, toUnknown) {
  const answer = (line) => {
    const { id, method, params } = JSON.parse(line);
    const outcome = method === 'echo' ? { result: params } : toUnknown;
    return `${JSON.stringify({ jsonrpc: '2.0', id, ...outcome })}\n`;
  };
  const server =
    way === 'http'
      ? createHttpServer(async (request, response) =>
          response.setHeader('content-type', 'application/json').end(answer(await text(request))),
        )
      : createServer((socket) =>
          createInterface({ input: socket })
            .on('line', (line) => socket.write(answer(line)))
            .on('error', () => undefined),
        );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => void server.close());
  return `${way}://127.0.0.1:${(server.address() as any).port}`;
}

describe.each(['tcp', 'http'])('a server of 0.1.0 over %s', (way) => {
  test.each(Object.keys(ANSWERS))('with %s ends a stream with a clear failure', async (name) => {
    const client = await connected(await olderServer(way, ANSWERS[name]));
    expect(await collect(client.stream('echo', [1]))).toMatchObject([
      {
        error: { code: 'UNAVAILABLE', message: expect.stringContaining('does not serve streams') },
      },
    ]);
    expect((await client.dispatch('echo', [1])).unwrap()).toEqual([1]);
  });

  test('still answers send', async () => {
    const url = await olderServer(way, ANSWERS['a hook or fallback that refuses']);
    const { status, stdout } = await cli(['send', url, 'echo', '[1]']);
    expect([status, ...jsonLines(stdout)]).toEqual([0, { id: 'echo', ok: true, value: [1] }]);
  });
});

test.each(['ws', 'tcp'])(
  'a client of 0.1.0 over %s gets only frames that it knows',
  async (way) => {
    const handlers = {
      async *count() {
        yield* [1, 2];
      },
      push: (_, { rooms }) => rooms.notify('hall', 'news', 'text'),
    };
    const enter = (_, { connection }) => connection.join('hall');
    const peer = await rawPeer(
      (await served(way, {}, [controllerOf(handlers, [[Connected, enter]])])).url,
    );
    peer.send(request(1, 'count'));
    expect(await peer.next()).toEqual({ jsonrpc: '2.0', id: 1, result: [1, 2] });
    peer.send(request(2, 'rpc.dispatch', { id: 'push', meta: { a: 'b' } }));
    expect([await peer.next(), await peer.next()]).toEqual([
      { jsonrpc: '2.0', method: 'rpc.dispatch', params: { id: 'news', payload: 'text' } },
      { jsonrpc: '2.0', id: 2, result: null },
    ]);
  },
);
