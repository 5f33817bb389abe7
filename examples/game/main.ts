import { once } from 'node:events';
import { FrontController } from 'pigeonhole';
import { shareRooms } from 'pigeonhole/nats';
import { postgresStore } from 'pigeonhole/postgres';
import { serve, type ConnectionRequest } from 'pigeonhole/server';
import { sqliteStore } from 'pigeonhole/sqlite';
import { Nim } from './nim';

/** A player's name ends the URL. A real game checks a token here. */
function identify({ url = '' }: ConnectionRequest): object | false {
  return /^\/\w{1,20}$/.test(url) && { player: url.slice(1) };
}

async function main(): Promise<void> {
  const { STORE = '.pigeonhole/game.db', NATS_URL } = process.env;
  const store = STORE.includes('://') ? postgresStore(STORE) : sqliteStore(STORE);
  const front = await FrontController.create({ controllers: [Nim], store });
  const rooms = NATS_URL
    ? await shareRooms(front, { servers: NATS_URL, prefix: 'game' })
    : undefined;
  // The timers that a server had taken when it died go to another after this long.
  await front.jobs.work({ ackWait: 5000 });
  const address = `ws://127.0.0.1:${process.env.PORT ?? 4000}/*`;
  const server = await serve(front, address, { authenticate: identify, resume: 30_000 });
  console.log(`The tables are on ${server.url}`);

  await once(process, 'SIGTERM');
  for (const each of [server, front, rooms]) await each?.close();
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
