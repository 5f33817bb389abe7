import { missingPeer } from '../../core/missing-peer';

export function loadPg(): typeof import('pg') {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- An import cannot be caught.
    return require('pg') as typeof import('pg');
  } catch (cause) {
    throw missingPeer('Postgres', 'pg@8', cause);
  }
}
