import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { serve } from 'pigeonhole/server';
import { certificates } from '../support/certificates';
import { controllerOf } from '../support/controllers';
import { codeOf, defer, start } from '../support/front';
import { temporaryFolder } from '../support/project';
import { relayTo } from '../support/relay';
import { check } from '../support/seeded';
import { valuesOf } from '../support/streams';
import { serveStdio, TRANSPORTS } from '../support/transports';
import { sleep } from '../support/waiting';
import { connected } from '../support/wire';

// The rule: what was accepted is handled or answered, and what was not is refused in words.
// Nothing vanishes or runs twice, and a close resolves only once that is so.

const RUNS = Number(process.env.ENDING_RUNS ?? 30);

const WORK = ['call', 'call', 'notify', 'notify', 'stream', 'cancel', 'turn', 'pause'];
/** After these, every message must still be served. */
const ORDERLY = ['restart', 'close client'];
const HARSH = ['drop', 'put out', 'stop', 'stop at once', 'close client at once'];

const scenarios = (endings) =>
  fc.record({
    options: fc.constantFrom({}, { ordered: true }, { maxInFlight: 2 }),
    steps: fc.array(
      fc.tuple(
        fc.oneof(
          { arbitrary: fc.constantFrom(...WORK), weight: 6 },
          { arbitrary: fc.constantFrom(...endings), weight: 1 },
        ),
        fc.nat(4),
      ),
      { minLength: 8, maxLength: 40 },
    ),
  });

/** One server, which notes each message that it starts, and any that is unfinished at its close. */
async function machine(transport, options, seen) {
  const [running, connections] = [new Set(), new Set<any>()];
  let isClosed = false;
  const run = async ({ key, time }, { connection }) => {
    if (connection) connections.add(connection);
    if (isClosed) seen.faults.push(`${key} started after the close`);
    seen.started.push(key);
    running.add(key);
    if (time > 0) await sleep(time);
    running.delete(key);
    return key;
  };
  async function* count(payload, context) {
    await run(payload, context);
    for (const item of [0, 1, 2]) yield await sleep(payload.time, item);
  }
  const { front, errors } = await start([controllerOf({ run, count })]);
  const place = transport === 'unix' ? join(temporaryFolder(), 's') : '127.0.0.1:0';
  const tls = transport === 'tls' && { tls: certificates().server };
  const { server, socket = undefined } =
    transport === 'stdio'
      ? await serveStdio(front, options)
      : { server: await serve(front, `${transport}://${place}`, { ...options, ...tls }) };
  defer(() => server.close({ timeout: 0 }));
  const relay = socket ? { url: 'stdio', drop: () => socket.destroy() } : await relayTo(server.url);
  return {
    ...relay,
    socket,
    errors,
    putOut: () => connections.forEach((connection) => connection.close('Out')),
    async close(timeout?) {
      await server.close({ timeout });
      isClosed = true;
      // Nobody waits for a handler whose caller has gone.
      const unfinished = [...running].filter((key: any) => key.startsWith('notify'));
      if (!seen.isHasty && unfinished.length > 0)
        seen.faults.push(`${unfinished} outlasted the close`);
    },
  };
}

async function play(transport, { options, steps }) {
  const seen = { started: [], faults: [], isHasty: false };
  const machines = [await machine(transport, options, seen)];
  const [{ socket }, words, closings] = [machines[0], [], []];
  const client = await connected(() => machines.at(-1).url, {
    ...(socket && { child: { stdin: socket, stdout: socket } }),
    ...(transport === 'tls' && { tls: { ca: certificates().ca } }),
    reconnect: { delay: 2, maxDelay: 20 },
    onError: (error) => words.push(error),
    onStatus: (_, reason) => reason && !/is closing/.test(reason.message) && words.push(reason),
  });
  await client.dispatch('run', { key: 'first', time: 0 });

  const [calls, notified] = [[], []];
  let isClientClosing = false;
  const closeClient = (timeout?) => {
    isClientClosing = true;
    closings.push(client.close({ timeout }));
  };
  for (const [index, [step, time]] of steps.entries()) {
    const [payload, current] = [{ key: `${step} ${index}`, time }, machines.at(-1)];
    const call = { ...payload, stopper: new AbortController(), isLate: isClientClosing };
    const { signal } = call.stopper;
    seen.isHasty ||= step.endsWith('at once');
    if (step === 'call') calls.push({ ...call, end: client.dispatch('run', payload, { signal }) });
    if (step === 'stream')
      calls.push({ ...call, end: valuesOf(client.stream('count', payload, { signal })) });
    if (step === 'notify' && client.notify('run', payload)) notified.push(payload.key);
    if (step === 'cancel') calls.at(-1 - time)?.stopper.abort();
    if (step === 'turn') await nextTurn();
    if (step === 'pause') await sleep(time);
    if (step === 'drop') current.drop();
    if (step === 'put out') current.putOut();
    if (step.startsWith('stop')) closings.push(current.close(step === 'stop' ? undefined : 0));
    if (step.startsWith('close client')) closeClient(step === 'close client' ? undefined : 0);
    if (step === 'restart' && !socket) {
      // A server hears that a client can move from its first message.
      if (!isClientClosing) await client.dispatch('run', { key: `${index}`, time: 0 });
      else await Promise.all(closings);
      machines.push(await machine(transport, options, seen));
      closings.push(current.close());
    }
  }
  // A client whose server has stopped would wait a while for another.
  if (!socket) machines.push(await machine(transport, options, seen));
  closeClient();
  const ends = await Promise.all(calls.map(({ end }) => end));
  await Promise.all(closings);
  await Promise.all(machines.map((each) => each.close()));
  words.push(...machines.flatMap(({ errors }) => errors));
  const outcomes = calls.map((call, index) => ({ ...call, end: ends[index] }));
  return { ...seen, words, outcomes, lost: notified.filter((key) => !seen.started.includes(key)) };
}

/** `OK` for the right answer or for every item, and else the code of the failure that came last. */
function verdictOn({ key, end }) {
  if (!Array.isArray(end)) return end.ok && end.value !== key ? 'WRONG' : codeOf(end);
  const items = end.filter((each) => typeof each === 'number');
  if (items.some((item, index) => item !== index) || end.length > items.length + 1) return 'WRONG';
  return end.length > items.length ? end.at(-1) : items.length === 3 ? 'OK' : 'WRONG';
}

function expectNothingTwice({ started, faults }) {
  expect(faults).toEqual([]);
  expect(started).toEqual([...new Set(started)]);
}

describe.each(TRANSPORTS)('over %s', (transport) => {
  test(
    'restarts and an orderly close lose no message and fail no call',
    () =>
      check(
        fc.asyncProperty(scenarios(ORDERLY), async (scenario) => {
          const result = await play(transport, scenario);
          expectNothingTwice(result);
          expect([result.lost, result.words]).toEqual([[], []]);
          for (const outcome of result.outcomes) {
            const fitting = [outcome.isLate ? 'UNAVAILABLE' : 'OK'];
            if (outcome.stopper.signal.aborted) fitting.push('CANCELLED');
            expect(fitting).toContain(verdictOn(outcome));
          }
        }),
        RUNS,
      ),
    600_000,
  );

  test(
    'whatever ends it, each call is answered, and no notification vanishes in silence',
    () =>
      check(
        fc.asyncProperty(scenarios([...ORDERLY, ...HARSH]), async (scenario) => {
          const result = await play(transport, scenario);
          expectNothingTwice(result);
          // A client that is hanging up cannot tell a drop from its server's own hang-up,
          // and one that does not wait hears nothing.
          const isHandshakeCut =
            transport === 'tls' && scenario.steps.some(([step]) => step.startsWith('stop'));
          const kinds = scenario.steps.map(([step]) => step);
          if (
            result.words.length === 0 &&
            !kinds.includes('drop') &&
            !kinds.includes('close client at once') &&
            !isHandshakeCut
          )
            expect(result.lost).toEqual([]);
          const isCut = kinds.some((kind) => kind === 'drop' || kind.endsWith('at once'));
          for (const outcome of result.outcomes) {
            const verdict = verdictOn(outcome);
            expect(['OK', 'UNAVAILABLE', 'CANCELLED']).toContain(verdict);
            // A refusal is true: the call has not run.
            if (verdict === 'UNAVAILABLE' && !isCut)
              expect(result.started).not.toContain(outcome.key);
          }
        }),
        RUNS,
      ),
    600_000,
  );
});
