import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { postgresStore } from 'pigeonhole/postgres';
import { sqliteStore } from 'pigeonhole/sqlite';
import { emptyStore, poolTo, sqliteFile } from './stores';

// Each sample is a dump of a store that was in use. It must never change.
export async function restored(kind, folder, version) {
  const { server, address } = await emptyStore(kind);
  const dump = readFileSync(join(folder, `stored-${kind.toLowerCase()}-v${version}.sql`), 'utf8');
  await (server ? poolTo(server.url).query(dump) : sqliteFile(`${address}.old`).exec(dump));
  const options = { keep: Infinity };
  return server ? postgresStore(server.url, options) : sqliteStore(`${address}.old`, options);
}

export const RICH = {
  at: new Date(0),
  sum: 5n,
  tags: new Set(['a\0']),
  by: new Map([[1, Buffer.from('hi')]]),
  list: [undefined, NaN],
  $tag: 1,
};
