const { equal } = require('node:assert/strict');
const { respond } = require('../harness/respond');
const { contenders, itemOf } = require('../wire/streams');
const { inBatches } = require('./in-batches');
const { settledMemory } = require('./settled-memory');

const ENDLESS = 1e9;

const held = [];
let client;

async function readChecked(count) {
  let index = 0;
  await client.read(count, (item) => equal(item, itemOf(index++)));
  equal(index, count);
}

respond({
  serve: ({ name, limits }) => contenders[name].serve(limits),
  memory: settledMemory,

  async connect({ name, url }) {
    client = await contenders[name].connect(url);
  },

  /** Reads `streams` streams at once, again and again. Resolves to items a second. */
  async time({ milliseconds, streams, items }) {
    const start = performance.now();
    let total = 0;
    do {
      await inBatches(streams, streams, () => readChecked(items));
      total += streams * items;
    } while (performance.now() - start < milliseconds);
    return (total * 1000) / (performance.now() - start);
  },

  /** Opens streams, reads one item of each and leaves them open. */
  async hold({ streams }) {
    await inBatches(streams, 10, async () => {
      const reader = client.open(ENDLESS)[Symbol.asyncIterator]();
      held.push(reader);
      equal((await reader.next()).value.unwrap(), itemOf(0));
    });
  },
});
