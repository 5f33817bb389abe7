const { equal } = require('node:assert/strict');
const { respond } = require('../harness/respond');
const contenders = require('../wire/rooms');
const { inBatches } = require('./in-batches');
const { settledMemory } = require('./settled-memory');

const TEXT = 'The next train leaves from platform two.';
const AT_ONCE = 100;

const clients = [];
let openOne;
let sent = 0;
let owed = 0;
let onDelivered;

/** Each member must get every push, in order. */
function listener() {
  let expected = 0;
  return ({ number, text }) => {
    equal(number, expected++);
    equal(text, TEXT);
    if (--owed === 0) onDelivered();
  };
}

respond({
  serve: ({ name }) => contenders[name].serve(),
  memory: settledMemory,
  cpu() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },

  connect({ name, url }) {
    openOne = () => contenders[name].connect(url, listener());
  },
  async open({ count }) {
    clients.push(...(await inBatches(count, AT_ONCE, openOne)));
  },
  async join() {
    await inBatches(clients.length, AT_ONCE, (index) => clients[index].join());
  },

  /** Asks for a burst when the last has reached every member. Resolves to the deliveries. */
  async push({ milliseconds, burst }) {
    const [start, first] = [performance.now(), sent];
    do {
      owed = burst * clients.length;
      const delivered = new Promise((resolve) => (onDelivered = resolve));
      await clients[0].shout(Array.from({ length: burst }, () => ({ number: sent++, text: TEXT })));
      await delivered;
    } while (performance.now() - start < milliseconds);
    return (sent - first) * clients.length;
  },
});
