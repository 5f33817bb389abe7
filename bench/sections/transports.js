const map = require('../apps/map');
const nest = require('../apps/nest-microservices');
const pigeonhole = require('../apps/pigeonhole');
const { startNats, withPrograms } = require('../harness/programs');
const { atLeast, speedAgainst } = require('../harness/targets');
const { wireRace } = require('../harness/wire-race');

const OURS = { name: 'Pigeonhole', role: 'ours', wire: 'pigeonhole', app: pigeonhole };
const FIRST_RELEASE = {
  ...OURS,
  name: 'Pigeonhole at e1c7cbe',
  role: 'baseline',
  release: 'e1c7cbe',
};
const NEST = { name: 'NestJS', role: 'peer', wire: 'nest', app: nest };
const RPC_WEBSOCKETS = { name: 'rpc-websockets', role: 'peer', wire: 'rpc-websockets', app: map };
const BARE_NATS = { name: 'bare NATS client', role: 'baseline', wire: 'bare-nats', app: map };

/** Each rival has a `lead`: the multiple of its rate to reach with 64 messages in flight. */
async function compare(transport, url, allRivals, settings) {
  const rivals = allRivals.filter(settings.takesPart);
  const { busy, lone } = await wireRace([OURS, ...rivals], url, settings);
  const targets = rivals.flatMap(({ lead }, index) => {
    const speedIn = ([ours, ...others]) =>
      speedAgainst(`${transport}, ${ours.work}`, ours, others[index]);
    return [atLeast(speedIn(busy), lead), speedIn(lone)];
  });
  return { rows: [...busy, ...lone], targets };
}

const tcp = {
  title: 'TCP, round trips',
  run: (settings) =>
    compare(
      'TCP',
      'tcp://127.0.0.1:0',
      [
        { ...FIRST_RELEASE, lead: 1 },
        { ...NEST, lead: 2 },
      ],
      settings,
    ),
};

const websocket = {
  title: 'WebSocket, round trips',
  run: (settings) =>
    compare('WebSocket', 'ws://127.0.0.1:0', [{ ...RPC_WEBSOCKETS, lead: 1.3 }], settings),
};

const nats = {
  title: 'NATS, round trips',
  run: (settings) =>
    withPrograms(['nats-server'], async () => {
      const broker = await startNats();
      const rivals = [
        { ...BARE_NATS, lead: 0.8 },
        { ...NEST, lead: 1 },
      ];
      const result = await compare('NATS', `nats://127.0.0.1:${broker.port}`, rivals, settings);
      await broker.stop();
      return result;
    }),
};

module.exports = { nats, tcp, websocket };
