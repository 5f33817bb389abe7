const { table } = require('./tables');

/** What the README calls each work. */
const LINES = {
  'production route': 'production route: async handler and hook, Zod, timeout',
  plain: 'a plain handler',
  'async handlers': 'an async handler',
  'per-request': 'a controller for each request',
};

const OTHER_WORKS = [
  'HTTP POST, 64 connections',
  'TCP, 64 in flight',
  'WebSocket, 64 in flight',
  'NATS, 64 in flight',
  'room of 500, bursts of 10',
  'stream of 100-byte items',
  'queue of 10,000 jobs',
];

/** The README's table: Pigeonhole against hand-written code and against the fastest peer. */
function headline({ sections }) {
  const targets = Object.values(sections).flatMap((section) => section.targets);
  const lines = [...Object.keys(LINES), ...OTHER_WORKS].flatMap((work) => {
    const own = targets.filter((target) => target.work === work);
    const cost = own.find(({ measure, goal }) => measure === 'time' && goal);
    const lead = own.find(({ measure, other }) => measure === 'speed' && other.role === 'peer');
    return lead ? [{ label: LINES[work] ?? work, cost, lead }] : [];
  });
  const times = (target) => target && `${target.ratio.toFixed(1)}×`;
  return table(lines, [
    { title: 'Work', isText: true, cell: ({ label }) => label },
    { title: 'Time against the same by hand', cell: ({ cost }) => times(cost) },
    { title: 'Speed against the fastest peer', cell: ({ lead }) => times(lead) },
    { title: 'That peer', isText: true, cell: ({ lead }) => lead.other.contender },
  ]);
}

module.exports = { headline };
