const map = require('../apps/map');
const mapWithLifecycle = require('../apps/map-with-lifecycle');
const mediatr = require('../apps/mediatr');
const moleculer = require('../apps/moleculer');
const cqrs = require('../apps/nest-cqrs');
const nest = require('../apps/nest-microservices');
const pigeonhole = require('../apps/pigeonhole');
const handWrittenSwitch = require('../apps/switch');
const trpc = require('../apps/trpc');
const { asyncHandlers, full, perRequest, plain, stringIds } = require('../apps/workloads');
const { race } = require('../harness/race');
const { atLeast, atMost, speedAgainst, timeAgainst } = require('../harness/targets');

const PEERS = [cqrs, moleculer, nest, mediatr, trpc];

/**
 * `cost` is a baseline and how many times its time to take at most. `lead` is how many times as
 * fast as the fastest peer to be. Without them there is no target.
 */
const RACES = [
  { workload: plain, others: [handWrittenSwitch, ...PEERS], cost: [map, 1.5], lead: 3 },
  // NestJS CQRS has no validation and no hooks.
  { workload: full, others: [moleculer, nest, mediatr, trpc], cost: [map, 1.5], lead: 5 },
  // Moleculer and tRPC have no handler that is made for each request.
  {
    workload: perRequest,
    others: [mapWithLifecycle, cqrs, nest, mediatr],
    cost: [mapWithLifecycle, 1.25],
    lead: 10,
  },
  { workload: asyncHandlers, others: PEERS, cost: [map, 1.5] },
  { workload: stringIds, others: [] },
];

function targetsOf([ours, ...others], { cost: [baseline, limit] = [], lead }) {
  const targets = others
    .filter(({ contender }) => contender === map.name || contender === baseline?.name)
    .map((other) => {
      const time = timeAgainst(ours.work, ours, other);
      return other.contender === baseline?.name ? atMost(time, limit) : time;
    });
  const [peer] = others.filter(({ role }) => role === 'peer').sort((a, b) => a.median - b.median);
  if (!peer) return targets;
  const speed = speedAgainst(ours.work, ours, peer);
  return [...targets, lead ? atLeast(speed, lead) : speed];
}

async function run(settings) {
  const result = { rows: [], targets: [] };
  for (const { workload, others, ...goals } of RACES) {
    const entries = [pigeonhole, map, ...others]
      .filter(settings.takesPart)
      .map((app) => ({ work: workload.name, app, workload }));
    const rows = await race(entries, settings);
    result.rows.push(...rows);
    result.targets.push(...targetsOf(rows, goals));
  }
  return result;
}

module.exports = { title: 'In process, time for a message', run };
