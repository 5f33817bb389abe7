/** The value below which `share` of an ascending list lies. */
function quantile(sorted, share) {
  const position = (sorted.length - 1) * share;
  const [below, above] = [sorted[Math.floor(position)], sorted[Math.ceil(position)]];
  return below + (above - below) * (position % 1);
}

/** The median of the rounds, and the range that holds their middle half. */
function summarise(samples) {
  const sorted = Float64Array.from(samples).sort();
  const [low, median, high] = [0.25, 0.5, 0.75].map((share) => quantile(sorted, share));
  return { median, low, high };
}

/** One row for each contender, from the samples that `interleave` took of them. */
const rowsOf = (work, unit, contenders, samples) =>
  contenders.map(({ name, role }, index) => ({
    work,
    contender: name,
    role,
    unit,
    ...summarise(samples[index]),
  }));

module.exports = { quantile, rowsOf, summarise };
