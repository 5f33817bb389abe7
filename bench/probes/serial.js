const { equal } = require('node:assert/strict');
const { Serial } = require('pigeonhole');
const { frontOf } = require('../apps/front-of');
const { respond } = require('../harness/respond');
const { settledMemory } = require('./settled-memory');

const MESSAGES_A_KEY = 2;

let front;
let gate;
let turns;

/** Answers with its place in its key's order, which is wrong if two of one key overlap. */
async function take({ key }) {
  const turn = turns[key];
  await gate;
  turns[key] = turn + 1;
  return turn;
}

/** Holds every key at once, with a message waiting behind each, while `meanwhile` runs. */
async function lap(keys, meanwhile) {
  let open;
  gate = new Promise((resolve) => (open = resolve));
  turns = new Uint8Array(keys);
  const calls = Array.from({ length: keys * MESSAGES_A_KEY }, (_, index) =>
    front.dispatch('take', { key: index % keys }),
  );
  const result = await meanwhile?.();
  open();
  for (const [index, call] of calls.entries())
    equal((await call).unwrap(), Math.floor(index / keys));
  return result;
}

respond({
  async start() {
    front = await frontOf(
      { take },
      Serial(({ key }) => key),
    );
  },

  /** Resolves to nanoseconds a message. */
  async time({ milliseconds, keys }) {
    const start = performance.now();
    let count = 0;
    do {
      await lap(keys);
      count += keys * MESSAGES_A_KEY;
    } while (performance.now() - start < milliseconds);
    return ((performance.now() - start) * 1e6) / count;
  },

  /** Resolves to the bytes of heap for each held key. */
  async heap({ keys }) {
    const before = await settledMemory();
    return ((await lap(keys, settledMemory)).heapUsed - before.heapUsed) / keys;
  },
});
