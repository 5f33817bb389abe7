import type { QueueCount } from '../brokers/nats/queue/census';
import { inspectQueue, type QueueFlags } from './nats-address';
import { print } from './output';
import { table } from './terminal';

function tableOf(counts: QueueCount[]): string {
  const rows = counts.map(({ id, waiting, delayed, running, dead, workers }) => [
    id,
    ...[waiting, delayed, running, dead].map(String),
    workers > 0 ? String(workers) : 'no worker',
  ]);
  return table(['ID', 'WAITING', 'DELAYED', 'RUNNING', 'DEAD', 'WORKERS'], rows);
}

export function queue(address: string, flags: QueueFlags & { json?: boolean }): Promise<number> {
  return inspectQueue(address, flags, async (inspection) => {
    const counts = await inspection.census();
    await print(flags.json ? `${JSON.stringify(counts, null, 2)}\n` : tableOf(counts));
    return 0;
  });
}
