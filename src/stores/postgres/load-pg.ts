import { describeCause } from '../../core/registry/startup-error';

export function loadPg(): typeof import('pg') {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- An import cannot be caught.
    return require('pg') as typeof import('pg');
  } catch (cause) {
    if (!describeCause(cause).includes("'pg'")) throw cause;
    throw new Error('Postgres needs one more package: npm install pg@8', { cause });
  }
}
