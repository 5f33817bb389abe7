import { missingPeer } from '../../core/missing-peer';

/** What `node:sqlite` and `libsql` have in common. */
export interface Driver {
  exec(text: string): unknown;
  prepare(text: string): { all(values: Record<string, string | number>): unknown[] };
  close(): unknown;
}

type DriverClass = new (path: string) => Driver;

function loadLibsql(): DriverClass {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- An import cannot be caught.
    return require('libsql') as DriverClass;
  } catch (cause) {
    throw missingPeer('Before Node 22.13, SQLite', 'libsql@0.5', cause);
  }
}

export function loadDriver(): DriverClass {
  const builtIn = process.getBuiltinModule('node:sqlite') as
    { DatabaseSync: DriverClass } | undefined;
  return builtIn?.DatabaseSync ?? loadLibsql();
}
