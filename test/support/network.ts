import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { defer } from './front';
import { sleep } from './waiting';

/** The ways in which a socket is lost. With `near` or `far`, only the client or only the server learns of it. */
export const CUTS = ['reset', 'end', 'silent', 'near', 'far'] as const;

async function trickle(from, to, bytes) {
  from.pause();
  for (let at = 0; at < bytes.length && !to.destroyed; at += 1000) {
    to.write(bytes.subarray(at, at + 1000));
    await sleep(50);
  }
  from.resume();
}

function joined(near, far) {
  const pair = {
    isCut: false,
    /** The server still hears the client, which hears nothing. */
    isDeaf: false,
    /** All that has passed, as text. */
    passed: { up: '', down: '' },
    cut(how) {
      if (pair.isCut) return;
      pair.isCut = true;
      if (how === 'reset') for (const each of [near, far]) each.destroy();
      if (how === 'end' || how === 'near') near.end();
      if (how === 'end' || how === 'far') far.end();
    },
  };
  return pair;
}

/**
 * A network on loopback that fails when it is told to. Each of `plans` is for one socket, in turn:
 * `{ way: 'up' | 'down', after, how }` cuts it once so many bytes have gone that way.
 */
export async function networkTo(target) {
  const url = new URL(target);
  const options = { noDelay: true, allowHalfOpen: true };
  const sockets = new Set<any>();
  const server = createServer(options, (near) => {
    if (network.isDown) return void near.destroy();
    const far = connect({ port: network.port, host: '127.0.0.1', ...options });
    const pair: any = Object.assign(joined(near, far), { plan: network.plans.shift() });
    network.pairs.push(pair);
    for (const [from, to, way] of [
      [near, far, 'up'],
      [far, near, 'down'],
    ]) {
      sockets.add(from.on('close', () => sockets.delete(from)));
      from.on('error', () => pair.isCut || to.destroy());
      from.on('end', () => (pair.isCut ? from.destroy() : to.end()));
      from.on('data', (chunk) => {
        if (pair.isCut || (pair.isDeaf && way === 'down')) return;
        const plan = pair.plan?.way === way ? pair.plan : { after: Infinity };
        const part = chunk.subarray(0, Math.min(plan.after, chunk.length));
        if (network.isRecording) pair.passed[way] += part.toString('latin1');
        if (network.slowWay === way) void trickle(from, to, part);
        else to.write(part);
        if ((plan.after -= chunk.length) <= 0) pair.cut(plan.how);
      });
    }
  });
  const network = {
    url: '',
    port: Number(url.port),
    isDown: false,
    isRecording: false,
    /** The way in which 20 kB pass each second. */
    slowWay: undefined,
    plans: [],
    pairs: [],
    cut: (how = 'reset') => network.pairs.forEach((pair) => pair.cut(how)),
    /** Cuts every socket, and takes no other until `up`. */
    down: (how = 'reset') => ((network.isDown = true), network.cut(how)),
    up: () => void (network.isDown = false),
    close: () => (server.close(), sockets.forEach((socket) => socket.destroy())),
  };
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(network.close);
  url.port = String((server.address() as any).port);
  network.url = url.href;
  return network;
}
