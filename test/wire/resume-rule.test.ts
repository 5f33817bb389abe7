import fc from 'fast-check';
import { Connected, FrontController } from 'pigeonhole';
import { connect } from 'pigeonhole/client';
import { messagePack } from 'pigeonhole/msgpack';
import { jsonRpc, serve } from 'pigeonhole/server';
import { controllerOf } from '../support/controllers';
import { CUTS, networkTo } from '../support/network';
import { check } from '../support/seeded';
import { collect } from '../support/nats';
import { sleep, until } from '../support/waiting';

// Wherever the network is cut, each message is handled once and in order, or the client is told `resumed: false`.

const KINDS = ['call', 'notify', 'stream', 'push', 'room', 'ask', 'read'];

/** More than a stream's window, so that credits are part of the traffic. */
const ITEMS = 300;

const PATIENT = { timeout: 20_000 };

const step = fc.record({
  kind: fc.constantFrom(...KINDS),
  padding: fc.constantFrom(0, 0, 0, 3000),
  pauses: fc.boolean(),
});

/** The small counts fall in a handshake, the greeting after it, or the frames that are sent again. */
const plan = fc.record({
  way: fc.constantFrom('up', 'down'),
  after: fc.oneof(fc.integer({ min: 0, max: 600 }), fc.integer({ min: 0, max: 20_000 })),
  how: fc.constantFrom(...CUTS),
});

const numbersTo = (count) => [...Array(count).keys()];

/** What both ends serve. Each notes the number of a message as it starts. */
function noting(note) {
  return {
    one: async ({ number }, context) => (note(number, context), await sleep(number % 3), number),
    async *many({ number }, context) {
      note(number, context);
      yield* numbersTo(ITEMS);
    },
  };
}

/** Runs the traffic over a failing network. Gives, for each connection, what was sent and what was handled. */
async function run(way, protocol, steps, plans, isSettledFirst) {
  const errors = [];
  const onError = (error) => errors.push(error);
  const [handledUp, handledDown, connections] = [new Map(), [], []];
  const enter = (_, { connection }) => {
    handledUp.set(connection.id, []);
    connection.join(connection.id);
    connections.push(connection);
  };
  const handlers = noting((number, { connection }) => handledUp.get(connection.id).push(number));
  const controllers = [
    controllerOf({ ...handlers, hello: (_, { connection }) => connection.id }, [
      [Connected, enter],
    ]),
  ];
  const far = await FrontController.create({ controllers, onError });
  const near = await FrontController.create({
    controllers: [controllerOf(noting((number) => handledDown.at(-1).push(number)))],
    onError,
  });
  const server = await serve(far, `${way}://127.0.0.1:0`, { resume: 20_000, protocol });
  const network = await networkTo(server.url);
  const told = [];
  const options = {
    protocol,
    front: near,
    pingInterval: 25,
    timeout: 2000, // For a handshake that goes silent. Each call has a longer one of its own.
    reconnect: { delay: 1, maxDelay: 5 },
    onError: () => undefined,
    onConnect: ({ resumed }) => (told.push(resumed), resumed || handledDown.push([])),
  };
  const fail = (each) => network.plans.push({ ...each });
  if (!isSettledFirst) plans.forEach(fail);
  let client;
  await until(async () => (client = await connect(network.url, options).catch(() => undefined)));
  try {
    // The second answer shows that each end has what the other needs to resume.
    if (isSettledFirst) {
      for (let left = 2; left > 0; left--) await client.dispatch('hello', 0, PATIENT);
      network.pairs[0].plan = { ...plans[0] };
      plans.slice(1).forEach(fail);
    }

    const [sentUp, sentDown, outcomes] = [[], [], []];
    for (const [number, { kind, padding, pauses }] of steps.entries()) {
      const payload = { number, padding: 'x'.repeat(padding) };
      // On TCP, a socket whose return is lost in silence passes for a new client after a second.
      const connection = isSettledFirst ? connections[0] : connections.at(-1);
      if (['call', 'notify', 'stream'].includes(kind)) {
        const isRefused = kind === 'notify' && !client.notify('one', payload);
        if (!isRefused) (sentUp[handledDown.length - 1] ??= []).push(number);
      } else if (connection) (sentDown[connections.indexOf(connection)] ??= []).push(number);
      else continue;
      const from = kind === 'call' || kind === 'stream' ? client : connection;
      if (kind === 'push') connection.notify('one', payload);
      if (kind === 'room') far.rooms.notify(connection.id, 'one', payload);
      if (kind === 'call' || kind === 'ask')
        outcomes.push([
          [number],
          from.dispatch('one', payload, PATIENT).then((response) => [response]),
        ]);
      if (kind === 'stream' || kind === 'read')
        outcomes.push([numbersTo(ITEMS), collect(from.stream('many', payload))]);
      if (pauses) await sleep(1);
    }
    // A call in each direction comes behind all that was sent.
    let greeted;
    await until(async () => (greeted = await client.dispatch('hello')).ok);
    const isWhole = () => handledDown.length === 1;
    if (isWhole())
      await connections.find(({ id }) => id === greeted.value).dispatch('none', 0, PATIENT);
    if (isWhole()) await Promise.all(outcomes.map(([, ending]) => ending));
    const wasWhole = isWhole();
    await client.close({ timeout: 0 });
    await server.close({ timeout: 0 });
    const ends = await Promise.all(outcomes.map(async ([due, ending]) => [due, await ending]));
    expect(errors.filter(({ name }) => name !== 'PigeonholeWarning')).toEqual([]);
    return { told, wasWhole, ends, sentUp, sentDown, handledUp, handledDown };
  } finally {
    network.close();
    await Promise.all([client, server].map((each) => each.close({ timeout: 0 })));
    await Promise.all([near, far].map((each) => each.close({ timeout: 0 })));
  }
}

/** Each connection's messages are the start of one connection's, with nothing left out or repeated. */
function expectNoGap(handled, sent) {
  for (const numbers of handled.filter(({ length }) => length > 0)) {
    const origin = sent.find((each) => each?.includes(numbers[0]));
    expect(numbers).toEqual(origin.slice(0, numbers.length));
  }
  expect(new Set(handled.flat()).size).toBe(handled.flat().length);
}

function expectWhole({ ends, sentUp, sentDown, handledUp, handledDown }) {
  expect([...handledUp.values()].flat()).toEqual(sentUp.flat());
  expect(handledDown.flat()).toEqual(sentDown[0] ?? []);
  for (const [due, responses] of ends) expect(responses.map((each) => each.unwrap())).toEqual(due);
}

describe.each([
  ['ws', 'JSON', jsonRpc()],
  ['ws', 'MessagePack', messagePack()],
  ['tcp', 'JSON', jsonRpc()],
  ['tcp', 'MessagePack', messagePack()],
])('over %s in %s', (way, _, protocol) => {
  const traffic = fc.array(step, { minLength: 10, maxLength: 40 });
  const failures = fc.array(plan, { minLength: 1, maxLength: 5 });

  test('a settled connection is resumed after any cuts, and nothing is lost', async () => {
    let resumes = 0;
    const holds = async (steps, plans) => {
      const result = await run(way, protocol, steps, plans, true);
      expect(result.told.lastIndexOf(false)).toBe(0);
      expectWhole(result);
      resumes += result.told.length - 1;
    };
    await check(fc.asyncProperty(traffic, failures, holds), 40);
    expect(resumes).toBeGreaterThan(30);
  });

  test('one that is cut in its first bytes is whole or new, and never has a gap', async () => {
    let fresh = 0;
    const holds = async (steps, [first, ...rest]) => {
      const plans = [{ ...first, after: first.after % 400 }, ...rest];
      const result = await run(way, protocol, steps, plans, false);
      expectNoGap([...result.handledUp.values()], result.sentUp);
      expectNoGap(result.handledDown, result.sentDown);
      for (const [due, responses] of result.ends) {
        const values = responses.filter(({ ok }) => ok).map(({ value }) => value);
        expect(values).toEqual(responses.at(-1).ok ? due : due.slice(0, values.length));
      }
      if (result.wasWhole)
        expect([...result.handledUp.values()].flat()).toEqual(result.sentUp.flat());
      else fresh++;
    };
    await check(fc.asyncProperty(traffic, failures, holds), 30);
    expect(fresh).toBeGreaterThan(0);
  });
});
