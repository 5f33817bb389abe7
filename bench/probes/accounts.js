const { equal } = require('node:assert/strict');
const { respond } = require('../harness/respond');
const contenders = require('../wire/accounts');

/** A prime, so that steps of this size visit every key, far from the last. */
const STRIDE = 48_611;

let deposit;
let visits = 0;
/** For each key: how many deposits were answered, and the highest balance that one of them saw. */
const accounts = new Map();

respond({
  async start({ name, place }) {
    deposit = await contenders[name](place);
  },

  /** Resolves to messages a second. With no more keys than callers each caller keeps to one, and else they roam. */
  async deposit({ milliseconds, keys, callers }) {
    const start = performance.now();
    let answered = 0;
    const keepSending = async (_, caller) => {
      while (performance.now() < start + milliseconds) {
        const key = (keys > callers ? ++visits * STRIDE : caller) % keys;
        const balance = await deposit(key);
        const [count, highest] = accounts.get(key) ?? [0, 0];
        accounts.set(key, [count + 1, Math.max(highest, balance)]);
        answered++;
      }
    };
    await Promise.all(Array.from({ length: callers }, keepSending));
    const rate = (answered * 1000) / (performance.now() - start);
    for (const [count, highest] of accounts.values()) equal(highest, count);
    return rate;
  },
});
