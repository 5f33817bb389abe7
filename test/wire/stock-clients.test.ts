import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { defineMessage, MessageId, MessageType } from 'pigeonhole';
import { serve } from 'pigeonhole/server';
import { z } from 'zod';
import { CONTROLLERS } from '../fixtures/served';
import { defer, start } from '../support/front';
import { connected, post, request, served } from '../support/wire';

async function ask(url, headers, body = request(1, 'echo', [1]), method = 'POST') {
  const asking = httpRequest(url, { method, headers, agent: false });
  const [response] = await once(asking.end(method === 'POST' ? body : undefined), 'response');
  const text = (await response.toArray()).join('');
  return { status: response.statusCode, headers: response.headers, text };
}

test.each(['/rpc', '/ws'])('an offer of h2c is declined, with WebSocket at %s', async (path) => {
  const [{ front }, server] = [await start(CONTROLLERS), createServer().listen(0, '127.0.0.1')];
  await once(server, 'listening');
  defer(() => server.close().closeAllConnections());
  const { url } = await serve(front, 'http://127.0.0.1/rpc', { server });
  await serve(front, `ws://127.0.0.1${path}`, { server });
  const offer = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AA' };
  for (const size of [1, 200_000]) {
    const { text } = await ask(url, offer, request(1, 'echo', ['x'.repeat(size)]));
    expect(JSON.parse(text).result[0]).toHaveLength(size);
  }
});

test('a body is read as it is labelled, or refused', async () => {
  const { url } = await served('http', { maxMessageBytes: 1000 });
  const text = request(1, 'echo', ['Ã©']);
  const outcome = async (bytes, headers) => {
    const { status, body } = await post(url, bytes, headers);
    return body.result?.[0] ?? status;
  };
  const packed = (encoding, bytes) => outcome(bytes, { 'content-encoding': encoding });
  const inCharset = (charset, bytes) =>
    outcome(bytes, { 'content-type': `application/json; charset=${charset}` });
  expect([
    await packed('GZIP', gzipSync(text)),
    await packed('deflate', deflateSync(text)),
    await packed('br', brotliCompressSync(text)),
    await inCharset('ISO-8859-1', Buffer.from(text, 'latin1')),
    await inCharset('"utf-16le"', Buffer.from(text, 'utf16le')),
    await packed('gzip', text),
    await packed('gzip', gzipSync(' '.repeat(100_000))),
    await packed('compress', text),
    await inCharset('klingon', text),
  ]).toEqual(['Ã©', 'Ã©', 'Ã©', 'Ã©', 'Ã©', 400, 413, 415, 415]);
});

test('a 64-bit id comes back with the same digits, alone and in a batch', async () => {
  const { url } = await served('http');
  const ids = ['9007199254740993', '-9223372036854775808', '18446744073709551615', '7'];
  const call = (id) => `{"jsonrpc":"2.0","method":"refuse","params":{"id":"\\"1"},"id":${id}}`;
  const echoed = async (body) => (await ask(url, {}, body)).text.match(/(?<="id":)[^,]+/g);
  for (const id of ids) expect(await echoed(call(id))).toEqual([id]);
  expect(await echoed(`[${ids.map(call)}]`)).toEqual(ids);
});

test('a lone value in a list reaches a handler whose schema wants the value', async () => {
  @MessageType
  class Mirror {
    @MessageId(defineMessage('text', { input: z.string() }))
    @MessageId(defineMessage('list', { input: z.array(z.string()) }))
    @MessageId('any')
    mirror(payload) {
      return payload;
    }
  }
  const { url } = await served('http', {}, [Mirror]);
  const outcome = async (method, params) => {
    const { body } = await post(url, request(1, method, params));
    return body.result ?? body.error.code;
  };
  expect([
    await outcome('text', ['x']),
    await outcome('list', ['x']),
    await outcome('any', ['x']),
    await outcome('text', ['x', 'y']),
    await outcome('text', [1]),
  ]).toEqual(['x', ['x'], ['x'], -32602, -32602]);
});

test.each(['ws', 'http'])("an app's origin can be listed on %s", async (scheme) => {
  const apps = ['file://', 'app://.', 'capacitor://localhost'];
  const isOk = async (client) => (await client.dispatch('echo')).ok;
  for (const listed of apps) {
    const [{ url }, admitted] = [await served(scheme, { origins: [listed] }), []];
    for (const origin of [...apps, 'null', 'app://other', 'http://localhost']) {
      const connecting = connected(url, { headers: { origin } });
      if (await connecting.then(isOk, () => false)) admitted.push(origin);
    }
    expect(admitted).toEqual([listed]);
  }
});

test('credentials lets the listed origins alone send cookies', async () => {
  const origins = ['https://app.example'];
  const allows = async ({ url }, origin, method) =>
    (await ask(url, { origin }, undefined, method)).headers['access-control-allow-credentials'];
  const [asked, unasked] = [
    await served('http', { origins, credentials: true }),
    await served('http', { origins }),
  ];
  expect([
    await allows(asked, origins[0], 'OPTIONS'),
    await allows(asked, origins[0], 'POST'),
    await allows(asked, 'https://other.example', 'POST'),
    await allows(unasked, origins[0], 'POST'),
  ]).toEqual(['true', 'true', undefined, undefined]);
  await expect(served('http', { origins: ['*'], credentials: true })).rejects.toThrow('any site');
});

test("a timeout past fetch's own five minutes does not go through fetch", async () => {
  const [{ url }, spy] = [await served('http'), jest.spyOn(globalThis, 'fetch')];
  defer(() => spy.mockRestore());
  const patient = await connected(url, { timeout: 600_000 });
  expect((await patient.dispatch('echo', [1])).unwrap()).toEqual([1]);
  const usual = await connected(url);
  expect((await usual.dispatch('echo', [2], { timeout: 600_000 })).unwrap()).toEqual([2]);
  expect(spy).not.toHaveBeenCalled();
});
