const { onPostgres } = require('../harness/on-postgres');
const { timeInTurns } = require('../harness/pairs');
const { Probe, profileFlags } = require('../harness/probe');
const { rowsOf } = require('../harness/statistics');
const { RATE, atLeast, atMost, speedAgainst, timeAgainst } = require('../harness/targets');
const { folder } = require('../harness/workspace');

const OURS = ['SQLite', 'Postgres'].map((store) => ({
  name: `Pigeonhole on ${store}`,
  role: 'ours',
  store,
}));
const BY_HAND = { name: 'SELECT FOR UPDATE by hand', role: 'baseline' };

const LOADS = [
  { work: '64 keys', keys: 64, callers: 64, least: 1 },
  { work: 'one key, 64 in flight', keys: 1, callers: 64, least: 0.5 },
  { work: 'one key, 1 in flight', keys: 1, callers: 1, least: 0.5 },
];

let schemas = 0;

async function withAccounts(contenders, url, settings, use) {
  const entries = [];
  for (const { name, stored = 1000 } of contenders) {
    const label = `keyed ${name} ${stored}`;
    const probe = new Probe('accounts', label, profileFlags(settings, label));
    await probe.ask('start', {
      name,
      place: { url, folder, stored, schema: `accounts_${++schemas}` },
    });
    entries.push({ probe, stored });
  }
  const result = await use((load) =>
    timeInTurns(entries, settings, ({ probe, stored }, milliseconds) =>
      probe.ask('deposit', { keys: stored, ...load, milliseconds }),
    ),
  );
  for (const { probe } of entries) await probe.stop();
  return result;
}

function besideHandWritten(url, settings) {
  const contenders = [...OURS, BY_HAND];
  return withAccounts(contenders, url, settings, async (time) => {
    const parts = [];
    for (const { work, least, ...load } of LOADS) {
      const rows = rowsOf(work, RATE, contenders, await time(load));
      const targets = OURS.map(({ store }, index) =>
        atLeast(speedAgainst(`${store}, ${work}`, rows[index], rows.at(-1)), least),
      );
      parts.push({ rows, targets });
    }
    return parts;
  });
}

function atTenTimesTheKeys({ name, store }, url, settings) {
  const sizes = [100_000, 1_000_000].map((stored) => ({ name, stored }));
  return withAccounts(sizes, url, settings, async (time) => {
    const names = sizes.map(({ stored }) => ({
      name: `${stored.toLocaleString('en-US')} keys stored`,
    }));
    const [few, many] = rowsOf(`${store}, any key`, RATE, names, await time({ callers: 64 }));
    return {
      rows: [few, many],
      targets: [atMost(timeAgainst(`${store}, ${many.contender}`, many, few), 1.2)],
    };
  });
}

function run(settings) {
  return onPostgres(async (url) => {
    const parts = await besideHandWritten(url, settings);
    for (const ours of OURS) parts.push(await atTenTimesTheKeys(ours, url, settings));
    return parts;
  });
}

module.exports = { title: 'Keyed controllers', run };
