import type { ServeMqttOptions } from '../brokers/mqtt';
import type { FrontController } from '../index';
import type { Server } from '../wire/server';
import { say } from './terminal';

export function isMqtt(address: string): boolean {
  return /^mqtts?:\/\//.test(address);
}

export async function listenOnMqtt(
  front: FrontController,
  url: string,
  configured: Partial<ServeMqttOptions> | undefined,
): Promise<Pick<Server, 'url' | 'closed' | 'close'>> {
  if (!configured?.topics) {
    const example = "export default { mqtt: { topics: { 'sensors/{device}': 'reading' } } }";
    throw new Error(`MQTT needs topics: give --config with a file such as ${example}`);
  }
  const { serveMqtt } = await import('../brokers/mqtt/index.js');
  let markClosed: () => void;
  const closed = new Promise<void>((resolve) => (markClosed = resolve));
  let isStarted = false;
  const worker = await serveMqtt(front, {
    ...configured,
    url,
    topics: configured.topics,
    onStatus: (status) => {
      if (isStarted) say(`MQTT: ${status}`);
      if (status === 'closed') markClosed();
      return configured.onStatus?.(status);
    },
  });
  isStarted = true;
  return { url: worker.url, closed, close: () => worker.close() };
}
