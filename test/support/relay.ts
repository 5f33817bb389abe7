import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { defer } from './front';

/** Stands between clients and a server on loopback, as a network that can fail. It may look at each chunk, or change it. */
export async function relayTo(target, toServer?, toClient?) {
  const url = new URL(target);
  const isUnix = url.protocol === 'unix:';
  const address = isUnix ? { path: url.pathname } : { port: Number(url.port), host: '127.0.0.1' };
  const [sockets, options] = [new Set<any>(), { noDelay: true, allowHalfOpen: true }];
  const server = createServer(options, (near) => {
    const far = connect({ ...address, ...options });
    for (const [from, to, change] of [
      [near, far, toServer],
      [far, near, toClient],
    ]) {
      sockets.add(from);
      from.on('error', () => to.destroy());
      if (change) from.on('data', (chunk) => to.write(change(chunk))).on('end', () => to.end());
      else from.pipe(to);
    }
  });
  await once(
    server.listen(isUnix ? { path: `${address.path}-relay` } : { ...address, port: 0 }),
    'listening',
  );
  const drop = () => sockets.forEach((socket) => socket.destroy());
  defer(() => (server.close(), drop()));
  if (isUnix) url.pathname += '-relay';
  else url.port = String((server.address() as any).port);
  return {
    url: url.href,
    drop,
    /** The connections that are open stay so, and carry nothing more. */
    silence: () => sockets.forEach((socket) => socket.unpipe().pause()),
    /** Drops them, and takes no others. */
    cut: () => (server.close(), drop()),
  };
}
