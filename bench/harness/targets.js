const RATE = 'a second';

/** What counts as flat: at ten times the size, at most a tenth more. */
const FLAT = 1.1;

const costOf = ({ median, unit }) => (unit === RATE ? 1 / median : median);
const figureOf = ({ contender, role, median, unit }) => ({ contender, role, median, unit });

/** Two rows side by side. `measure` says what the ratio is of. Without a target it is only shown. */
const compared = (measure, work, ours, other, ratio = costOf(ours) / costOf(other)) => ({
  work,
  ours: figureOf(ours),
  other: figureOf(other),
  measure,
  ratio,
});

const timeAgainst = (work, ours, other) => compared('time', work, ours, other);
const memoryAgainst = (work, ours, other) => compared('memory', work, ours, other);
const speedAgainst = (work, ours, other) =>
  compared('speed', work, ours, other, costOf(other) / costOf(ours));

/** A figure that is worth showing and has nothing beside it. */
const alone = (work, ours) => ({ work, ours: figureOf(ours) });

const target = (words, holds) => (comparison, limit) => ({
  ...comparison,
  goal: `${words} ${limit}`,
  held: holds(comparison.ratio, limit),
});

const atMost = target('at most', (ratio, limit) => ratio <= limit);
const atLeast = target('at least', (ratio, limit) => ratio >= limit);
const below = target('below', (ratio, limit) => ratio < limit);

module.exports = {
  FLAT,
  RATE,
  alone,
  atLeast,
  atMost,
  below,
  compared,
  memoryAgainst,
  speedAgainst,
  timeAgainst,
};
