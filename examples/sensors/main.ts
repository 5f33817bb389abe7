import { FrontController } from 'pigeonhole';
import { serveMqtt } from 'pigeonhole/mqtt';
import { Gateway, Reading, Summary } from './gateway';
import { simulateSensors, startMosquitto } from './simulation';

async function main(): Promise<void> {
  const url = process.env.MQTT_URL ?? (await startMosquitto(process.env.PORT ?? '1883'));

  const front = await FrontController.create({ controllers: [Gateway] });
  await serveMqtt(front, {
    url,
    topics: { 'sensors/{device}/reading': Reading, 'sensors/{device}/summary': Summary },
    responseTopics: ['answers/#'],
    clientId: 'sensor-gateway',
  });
  for (const signal of ['SIGINT', 'SIGTERM'])
    process.once(signal, () => void front.close().then(() => process.exit()));
  console.log('The gateway is ready. Press Ctrl+C to stop.');

  if (process.env.MQTT_URL === undefined) await simulateSensors(url, ['attic', 'cellar']);
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
