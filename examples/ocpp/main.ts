import { FrontController } from 'pigeonhole';
import { shareRooms } from 'pigeonhole/nats';
import { serve, type ConnectionRequest } from 'pigeonhole/server';
import { CentralSystem } from './central-system';
import { ocpp } from './protocol';
import { simulatePoint, startNats } from './simulation';

/** A point's name ends its URL. A real system checks its password or certificate here too. */
function identify({ url = '' }: ConnectionRequest): object | false {
  const point = /^\/ocpp\/([\w-]{1,48})$/.exec(url)?.[1];
  return point !== undefined && { point };
}

async function main(): Promise<void> {
  const servers = process.env.NATS_URL ?? (await startNats(process.env.NATS_PORT ?? '4222'));

  const front = await FrontController.create({ controllers: [CentralSystem] });
  await shareRooms(front, { servers, prefix: 'ocpp' });
  const { url } = await serve(front, `ws://127.0.0.1:${process.env.PORT ?? 9000}/ocpp/*`, {
    protocol: ocpp,
    subprotocols: ['ocpp1.6'],
    authenticate: identify,
  });
  for (const signal of ['SIGINT', 'SIGTERM'])
    process.once(signal, () => void front.close().then(() => process.exit()));
  console.log(`The central system is on ${url}`);

  if (process.env.NATS_URL === undefined) await simulatePoint(url.replace('/*', ''), 'garage');
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
