import { defineMessage, FrontController } from 'pigeonhole';
import { shareRooms } from 'pigeonhole/nats';

const RemoteStart = defineMessage<{ idTag: string }, { status: string }>('RemoteStartTransaction');

// A process of its own, to which no charging point is connected.
async function main(): Promise<void> {
  const [point = 'garage', idTag = 'guest'] = process.argv.slice(2);
  const front = await FrontController.create({ controllers: [] });
  const servers = process.env.NATS_URL ?? `nats://127.0.0.1:${process.env.NATS_PORT ?? 4222}`;
  await shareRooms(front, { servers, prefix: 'ocpp' });

  const [response] = await front.rooms.dispatch(point, RemoteStart, { idTag }, { timeout: 10_000 });
  const outcome = response?.accept({
    success: ({ status }) => `answered ${JSON.stringify(status)}`,
    failure: ({ code }) => `failed with ${JSON.stringify(code)}`,
  });
  console.log(`${point} ${outcome ?? 'is not connected'}`);
  await front.close();
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
