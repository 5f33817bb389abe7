const { buildApp } = require('../apps/build');
const map = require('../apps/map');
const pigeonhole = require('../apps/pigeonhole');
const { routesOf } = require('../apps/shape');
const { stringIds } = require('../apps/workloads');
const { interleave } = require('../harness/interleave');
const { Probe, profileFlags } = require('../harness/probe');
const { withPrograms } = require('../harness/programs');
const { rowsOf } = require('../harness/statistics');
const { RATE, atLeast, speedAgainst } = require('../harness/targets');
const { write } = require('../harness/workspace');
const { loadWithWrk } = require('../harness/wrk');

const WORK = 'HTTP POST, 64 connections';

/** wrk cannot pair an answer with its request, so each route gets the amount that gives this. */
const ANSWER = 1000;

const CONTENDERS = [
  {
    name: 'Pigeonhole',
    role: 'ours',
    wire: 'pigeonhole',
    app: pigeonhole,
    post: (method, params) => `/ ${JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })}`,
  },
  {
    name: 'Fastify',
    role: 'peer',
    wire: 'fastify',
    app: map,
    post: (path, payload) => `/${path} ${JSON.stringify(payload)}`,
  },
];

async function start({ name, wire, app, post }, settings) {
  const label = `http ${name} server`;
  const server = new Probe('wire-server', label, profileFlags(settings, label));
  const file = buildApp(app, stringIds);
  const url = await server.ask('start', { wire, file, url: 'http://127.0.0.1:0' });
  const posts = routesOf(stringIds).map(({ path, index }) =>
    post(path, { user: 'ada', amount: ANSWER - index }),
  );
  const requests = write(`${wire}.posts`, posts.join('\n'));
  const load = () => loadWithWrk(url, { requests, answer: ANSWER, seconds: settings.wrkSeconds });
  return { server, load };
}

async function measure(settings) {
  const contenders = CONTENDERS.filter(settings.takesPart);
  const started = [];
  for (const contender of contenders) started.push(await start(contender, settings));
  await interleave(started, 1, ({ load }) => load());
  const samples = await interleave(started, settings.longRounds, ({ load }) => load());
  for (const { server } of started) await server.stop();
  const rows = rowsOf(WORK, RATE, contenders, samples);
  const [ours, ...peers] = rows;
  return { rows, targets: peers.map((peer) => atLeast(speedAgainst(WORK, ours, peer), 1)) };
}

module.exports = {
  title: 'HTTP, answers under wrk',
  run: (settings) => withPrograms(['wrk'], () => measure(settings)),
};
