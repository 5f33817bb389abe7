import { optionalPeer } from '../../core/optional-peer';

export function loadPg(): typeof import('pg') {
  return optionalPeer('Postgres', 'pg@8', () => {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- An import cannot be caught.
    return require('pg') as typeof import('pg');
  });
}
