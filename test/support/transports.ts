import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { connect as connectTcp, createServer } from 'node:net';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { serve } from 'pigeonhole/server';
import { WebSocket } from 'ws';
import { CONTROLLERS } from '../fixtures/served';
import { certificates } from './certificates';
import { uint32 } from './formats';
import { defer, start } from './front';
import { temporaryFolder } from './project';
import { until } from './waiting';

export const TRANSPORTS = ['tcp', 'tls', 'unix', 'stdio', 'ws', 'http'];

/** Standard input and output are one end of a socket here, which spares a process for each case. */
export async function serveStdio(front, options) {
  const path = join(temporaryFolder(), 'stdio');
  const pipe = createServer({ allowHalfOpen: true }).listen(path);
  const socket = connectTcp(path);
  const [inner] = await once(pipe, 'connection');
  pipe.close();
  const spies = (['stdin', 'stdout'] as const).map((name) =>
    jest.spyOn(process, name, 'get').mockReturnValue(inner),
  );
  const serving = serve(front, 'stdio', options);
  for (const spy of spies) spy.mockRestore();
  return { server: await serving, socket };
}

/** A short messageTimeout is meant for the message, and must not end a handshake on a busy machine. */
async function patientServer() {
  const server = createHttpServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  defer(() => server.close().closeAllConnections());
  return server;
}

/** A client's frame, with a mask of zeros. */
function webSocketFrame(frame) {
  const { length } = frame;
  const size =
    length < 126
      ? [0x80 | length]
      : length < 65_536
        ? [0xfe, length >> 8, length & 0xff]
        : [0xff, 0, 0, 0, 0, ...uint32(length)];
  return Buffer.concat([Buffer.from([0x82, ...size, 0, 0, 0, 0]), frame]);
}

function httpRequest(frame) {
  const head = `POST / HTTP/1.1\r\nhost: x\r\ncontent-length: ${frame.length}\r\n\r\n`;
  return Buffer.concat([Buffer.from(head), frame]);
}

function cutResponse(bytes) {
  const start = bytes.indexOf('\r\n\r\n') + 4;
  const head = bytes.toString('latin1', 0, start);
  const end = start + Number(/content-length: (\d+)/i.exec(head)?.[1] ?? 0);
  if (start < 4 || end > bytes.length) return undefined;
  return [bytes.subarray(start, end), end, Number(head.slice(9, 12))];
}

async function dial(transport, url, format, given) {
  const answers = [];
  const take = (frame, status = 200) => {
    const answer = status === 200 ? format.read(frame) : [null, status];
    if (answer) answers.push(answer);
  };
  const { port, pathname } = new URL(given ? 'stdio:' : url);
  const address = { port: Number(port), host: '127.0.0.1', noDelay: true };
  let socket = given;
  if (transport === 'ws') {
    const webSocket = new WebSocket(url).on('message', (frame) => take(frame));
    await once(
      webSocket.on('upgrade', (response) => (socket = response.socket)),
      'open',
    );
    webSocket.on('error', () => undefined);
  } else {
    if (transport === 'tls') socket = connectTls({ ...address, ca: certificates().ca });
    socket ??= connectTcp(transport === 'unix' ? { path: pathname } : address);
    if (!given) await once(socket, transport === 'tls' ? 'secureConnect' : 'connect');
    const cut = transport === 'http' ? cutResponse : format.cut;
    let bytes = Buffer.alloc(0);
    socket.on('data', (chunk) => {
      bytes = Buffer.concat([bytes, chunk]);
      for (let found; (found = cut(bytes)); bytes = bytes.subarray(found[1]))
        take(found[0], found[2]);
    });
  }
  socket.setNoDelay().on('error', () => undefined);
  defer(() => socket.destroy());
  const wrap = { ws: webSocketFrame, http: httpRequest }[transport] ?? format.wrap;
  const bytesOf = (...call) => wrap(format.call(...call));
  return {
    socket,
    answers,
    wrap,
    bytesOf,
    call: (...call) => socket.write(bytesOf(...call)),
    closed: new Promise((resolve) => socket.once('close', resolve)),
    async take(count = 1) {
      await until(() => answers.length >= count);
      return answers.splice(0);
    },
  };
}

/** A server, and a way to open clients that write whatever bytes they are told to. */
export async function servedOn(transport, format, given = {}, controllers: any[] = CONTROLLERS) {
  const { front, errors } = await start(controllers);
  const tls = transport === 'tls' && {
    tls: { ...certificates().server, handshakeTimeout: 60_000 },
  };
  const isHasty = 'messageTimeout' in given && (transport === 'ws' || transport === 'http');
  const attached = isHasty && { server: await patientServer() };
  const options = { protocol: format.protocol(), ...tls, ...attached, ...given };
  const place = transport === 'unix' ? join(temporaryFolder(), 'socket') : '127.0.0.1:0';
  const { server, socket = undefined } =
    transport === 'stdio'
      ? await serveStdio(front, options)
      : { server: await serve(front, `${transport}://${place}`, options) };
  defer(() => server.close({ timeout: 0 }));
  const logged = () => errors.map(({ message }) => message).join('\n');
  return { front, errors, logged, server, open: () => dial(transport, server.url, format, socket) };
}
