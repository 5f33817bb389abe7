import { userInfo } from 'node:os';
import { connectAsync } from 'mqtt';
import { MessageId, MessageType } from 'pigeonhole';
import { serveMqtt } from 'pigeonhole/mqtt';
import { defer, start } from './front';
import { freePort } from './ports';
import { programPath } from './programs';
import { launch, temporaryFolder, writeFiles } from './project';
import { until } from './waiting';

const MOSQUITTO = programPath('mosquitto');

export const describeMqtt = MOSQUITTO && programPath('mosquitto_rr') ? describe : describe.skip;

/** A controller whose one handler, of the id `reading`, is `handle`. */
export function handling(handle) {
  @MessageType
  class Gateway {
    @MessageId('reading') take(payload, context) {
      return handle(payload, context);
    }
  }
  return [Gateway];
}

/** A broker of the test's own, on a free loopback port. `config` is in its own format. */
export async function startMosquitto({
  config = '',
  folder = temporaryFolder(),
  scheme = 'mqtt',
} = {}) {
  let port, running;
  const tryToStart = async (extra) => {
    const lines = [
      `listener ${port} 127.0.0.1`,
      `user ${userInfo().username}`,
      'allow_anonymous true',
    ];
    writeFiles(folder, { 'broker.conf': [...lines, 'log_type all', extra, ''].join('\n') });
    const { output, child } = (running = launch(MOSQUITTO, ['-c', 'broker.conf'], { cwd: folder }));
    await until(() => / running\n/.test(output.stderr) || child.exitCode !== null);
    return child.exitCode === null;
  };
  // Another test may take the port first.
  for (let tries = 0; (port = await freePort()), !(await tryToStart(config)); tries++)
    if (tries === 3) throw new Error(running.output.stderr);
  const url = `${scheme}://127.0.0.1:${port}`;
  const tool = async (name, flags, input = '') => {
    const { child, output, ended } = launch(programPath(name), [
      '-h',
      '127.0.0.1',
      '-p',
      port,
      ...flags,
    ]);
    child.stdin.end(input);
    const printed = (await child.stdout.toArray()).join('');
    expect([await ended, output.stderr]).toEqual([0, '']);
    return printed;
  };
  return {
    url,
    log: () => running.output.stderr,
    count: (text) => running.output.stderr.split(text).length - 1,
    stop: () => running.child.kill() && running.ended,
    startAgain: async (extra = config) => expect(await tryToStart(extra)).toBe(true),
    publish: (topic, text, ...flags) =>
      tool('mosquitto_pub', ['-q', '1', '-t', topic, '-m', text, ...flags]),
    ask: async (topic, text) =>
      JSON.parse(await tool('mosquitto_rr', ['-t', topic, '-e', 'answers/1', '-m', text])),
    /** For what the tools cannot send, or not quickly. */
    async device() {
      const client = await connectAsync(url, { protocolVersion: 5, reconnectPeriod: 0 });
      defer(() => client.endAsync(true));
      return client;
    },
    async worker(controllers, options = {}) {
      const { front, errors } = await start(controllers);
      const topics = { 'sensors/{device}': 'reading' };
      const worker = await serveMqtt(front, { url, topics, reconnectDelay: 20, ...options });
      defer(() => worker.close({ timeout: 100 }));
      return { front, errors, worker };
    },
  };
}
