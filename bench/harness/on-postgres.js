const {
  hasPostgres,
  postgresVersion,
  startPostgres,
} = require('../../test/support/postgres-server');

/** Runs a section on a Postgres of its own. `measure` gets its URL, and resolves to a list of `{ rows, targets }`. */
async function onPostgres(measure) {
  if (!hasPostgres)
    return {
      rows: [],
      targets: [],
      skipped: 'Postgres not found. On Debian: apt install postgresql',
    };
  const { url, remove } = await startPostgres();
  const parts = await measure(url);
  await remove();
  const all = (key) => parts.flatMap((part) => part[key]);
  return {
    rows: all('rows'),
    targets: all('targets'),
    versions: { postgresql: postgresVersion() },
  };
}

module.exports = { onPostgres };
