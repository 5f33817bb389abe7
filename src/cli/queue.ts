import type { QueueCount } from '../core/store/jobs';
import { loadConfig } from './app';
import type { QueueFlags } from './nats-address';
import { print } from './output';
import { withStore } from './store-address';
import { table } from './terminal';

function tableOf(counts: QueueCount[]): string {
  const rows = counts.map(({ id, waiting, delayed, running, dead, workers }) => [
    id,
    ...[waiting, delayed, running, dead].map(String),
    workers > 0 ? String(workers) : 'no worker',
  ]);
  return table(['ID', 'WAITING', 'DELAYED', 'RUNNING', 'DEAD', 'WORKERS'], rows);
}

export async function queue(
  address: string,
  flags: QueueFlags & { json?: boolean },
): Promise<number> {
  return withStore(address, flags, await loadConfig(flags.config), true, async (store) => {
    const counts = await store.census();
    const shown = counts.map((count) => ({ ...count, oldest: undefined }));
    await print(flags.json ? `${JSON.stringify(shown, null, 2)}\n` : tableOf(counts));
    return 0;
  });
}
