/** Calls `make(index)` `count` times, with `size` of them under way at once. */
async function inBatches(count, size, make) {
  const results = [];
  while (results.length < count) {
    const [first, length] = [results.length, Math.min(size, count - results.length)];
    results.push(...(await Promise.all(Array.from({ length }, (_, step) => make(first + step)))));
  }
  return results;
}

module.exports = { inBatches };
