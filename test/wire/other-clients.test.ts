import { once } from 'node:events';
import jayson from 'jayson/promise';
import { Client as RpcWebSocket } from 'rpc-websockets';
import * as vscode from 'vscode-jsonrpc/node';
import { defer } from '../support/front';
import { until } from '../support/waiting';
import { served, stdioServer } from '../support/wire';

test.each(['tcp', 'http'])('jayson over %s', async (protocol) => {
  const { port } = new URL((await served(protocol)).url);
  const client = jayson.Client[protocol]({ host: '127.0.0.1', port: Number(port) });
  expect((await client.request('100', { a: 1, b: 2 })).result).toBe(3);
  expect((await client.request('nobody', [])).error.code).toBe(-32601);
  const batch = [1, 2].map((each) => client.request('echo', [each], undefined, false));
  expect((await client.request(batch)).map(({ result }) => result)).toEqual([[1], [2]]);
});

test('rpc-websockets', async () => {
  const client = new RpcWebSocket((await served('ws')).url, { reconnect: false });
  defer(() => client.close());
  await once(client as any, 'open');
  expect(await client.call('100', { a: 1, b: 2 })).toBe(3);
  expect(await client.call('echo')).toBe(null);
  await expect(client.call('refuse')).rejects.toMatchObject({ data: { code: 'OUT_OF_STOCK' } });
  const pushed = once(client as any, 'news');
  await client.call('push', { id: 'news', payload: { text: 'coo' } });
  expect(await pushed).toEqual([{ text: 'coo' }]);
});

test('vscode-jsonrpc over stdio, with a handler that prints', async () => {
  const { child, output, ended } = stdioServer();
  const connection = vscode.createMessageConnection(
    new vscode.StreamMessageReader(child.stdout),
    new vscode.StreamMessageWriter(child.stdin),
  );
  const pushed = new Promise((resolve) => connection.onNotification('news', resolve));
  connection.listen();
  defer(() => connection.dispose());
  expect(await connection.sendRequest('print')).toBe(null);
  expect(await connection.sendRequest('echo', { text: 'é🐦' })).toEqual({ text: 'é🐦' });
  await connection.sendRequest('push', { id: 'news', payload: { text: 'coo' } });
  expect(await pushed).toEqual({ text: 'coo' });

  const source = new vscode.CancellationTokenSource();
  const held = connection.sendRequest('hold', {}, source.token);
  await until(async () => (await connection.sendRequest<any>('log')).length > 0);
  source.cancel();
  await expect(held).rejects.toMatchObject({ code: -32800 });
  child.stdin.end();
  expect([await ended, output.stderr]).toEqual([0, 'noise\nmore noise\n']);
});
