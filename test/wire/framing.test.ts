import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import * as vscode from 'vscode-jsonrpc/node';
import { check, cut } from '../support/seeded';
import { until } from '../support/waiting';
import { linePeer, rawPeer, request, served, stdioServer } from '../support/wire';

const LIMIT = 400;

/** Some are over the limit. Each holds characters of one to four bytes. */
const texts = fc.array(
  fc.string({ unit: fc.constantFrom(...'a"\né€🐦\ufffd'), maxLength: 200, size: 'max' }),
  { minLength: 1, maxLength: 4 },
);
const places = fc.array(fc.nat(), { maxLength: 12 });

async function sendInPieces(stream, bytes, at) {
  for (const piece of cut(bytes, at)) {
    await new Promise((resolve) => stream.write(piece, resolve));
    await nextTurn();
  }
}

/** However the bytes are cut, each message gets its own answer. */
function arrivesWhole(stream, next, frame, limit = LIMIT) {
  return check(
    fc.asyncProperty(texts, places, async (payloads, at) => {
      const messages = payloads.map((text, id) => request(id, 'echo', [text]));
      await sendInPieces(
        stream,
        Buffer.concat(messages.map((each) => Buffer.from(frame(each, at)))),
        at,
      );
      for (const [id, text] of payloads.entries()) {
        const isTooLarge = Buffer.byteLength(messages[id]) > limit;
        const outcome = isTooLarge
          ? { error: { data: { code: 'TOO_LARGE' } } }
          : { result: [text] };
        expect(await next()).toMatchObject({ id, ...outcome });
      }
    }),
    100,
  );
}

function headerPeer(options = {}) {
  const { child, ended } = stdioServer(options);
  const received = [];
  new vscode.StreamMessageReader(child.stdout).listen((message) => received.push(message));
  const next = () => until(() => received.length > 0).then(() => received.shift());
  return { child, ended, next };
}

test('lines on TCP', async () => {
  const peer = await rawPeer((await served('tcp', { maxMessageBytes: LIMIT })).url);
  await arrivesWhole(peer.socket, peer.next, (text) => `\r\n${text}\n`);
});

test('lines on stdio, after a byte-order mark and with CRLF', async () => {
  const { child } = stdioServer();
  child.stdin.write('\ufeff');
  const { next } = linePeer(child.stdout, child.stdin);
  await arrivesWhole(child.stdin, next, (text) => `${text}\r\n`, Infinity);
});

test('Content-Length headers on stdio', async () => {
  const { child, next } = headerPeer({ maxMessageBytes: LIMIT });
  await sendInPieces(child.stdin, Buffer.from('Content-Length: 2\r\n\r\n[]'), [1, 2, 7]);
  expect((await next()).error.code).toBe(-32600);
  const frame = (text, at) =>
    `${at.length % 2 ? 'Content-Type: a/b\r\ncontent-length' : 'Content-Length'}: ${Buffer.byteLength(text)}\r\n\r\n${text}`;
  await arrivesWhole(child.stdin, next, frame);
});

test.each([
  ['Content-Length: -1\r\n\r\n', 'lacks a valid Content-Length'],
  [`Content-Type: ${'x'.repeat(9000)}`, 'longer than 8192 bytes'],
  ['Content-Length: 5\r\n\r\n{', 'ended inside a message'],
])('broken headers %# end the server with a reason', async (bytes, reason) => {
  const { child, ended, next } = headerPeer();
  child.stdin.end(bytes);
  expect((await next()).error.message).toContain(reason);
  expect(await ended).toBe(0);
});

test('WebSocket frames, in fragments with a ping between, leave no message half-sent', async () => {
  const { url } = await served('ws', { messageTimeout: 1000 });
  const [peer, witness] = [await rawPeer(url), await rawPeer(url)];
  // A mask of zeros leaves the bytes as they are.
  const frame = (flags, bytes) => {
    const { length } = bytes;
    const size = length < 126 ? [0x80 | length] : [0xfe, length >> 8, length & 0xff];
    return Buffer.concat([Buffer.from([flags, ...size, 0, 0, 0, 0]), bytes]);
  };
  const fragmented = (text, at) => {
    const [first, rest] = cut(Buffer.from(text), [at[0] ?? 0]);
    return Buffer.concat([frame(0x01, first), frame(0x89, Buffer.alloc(1)), frame(0x80, rest)]);
  };
  await arrivesWhole(peer.socket, peer.next, fragmented, Infinity);
  peer.send(request(1, 'echo', ['x'.repeat(70_000)]));
  expect((await peer.next()).result[0]).toHaveLength(70_000);

  witness.socket.write(frame(0x01, Buffer.from('{')));
  await witness.closed;
  peer.send(request(2, 'echo'));
  expect(await peer.next()).toMatchObject({ id: 2, result: null });
});

test('any bytes on TCP get errors, and the next line is served', async () => {
  const peer = await rawPeer((await served('tcp', { maxMessageBytes: LIMIT })).url);
  peer.send('[]');
  await check(
    fc.asyncProperty(fc.uint8Array({ maxLength: 1000, size: 'max' }), async (bytes) => {
      peer.send(bytes);
      peer.send(request('after', 'echo'));
      for (let reply; (reply = await peer.next()).id !== 'after';) {
        expect([-32700, -32600, -32000]).toContain(reply.error.code);
      }
    }),
    100,
  );
});
