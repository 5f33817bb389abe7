import { StartupError, type FrontController, type StartupProblem } from '../index';
import type { PluginOptions } from '../loading';
import { serve, type ServeOptions } from '../wire/server';
import { withApp, type AppFlags, type Config } from './app';
import { isMqtt, listenOnMqtt } from './mqtt-address';
import {
  isNats,
  loadNats,
  natsOptions,
  withoutWorkerOptions,
  type NatsFlags,
} from './nats-address';
import { protocolFrom, type ProtocolFlags } from './protocol-flags';
import { ServedJobs } from './served-jobs';
import type { StopSignal } from './stop-signal';
import { say } from './terminal';

export interface ServeFlags extends AppFlags, NatsFlags, ProtocolFlags {
  listen: string[];
  resume?: number;
  rooms?: string;
  watch?: boolean;
}

interface Running {
  url: string;
  closed: Promise<void>;
  close(): Promise<void>;
}

/** What `dev` adds to serving. It mounts the folder's controllers itself. */
export interface Companion {
  /** Runs before any address is opened. */
  start(front: FrontController, config: Config): Promise<void>;
  onListening(urls: string[]): void;
  close(): Promise<void>;
}

const RESUMABLE = /^(?:wss?|tcp|tls|unix):/;

/** One config serves every address, so an option goes only to those that it is for, if any is. */
function optionsFor(address: string, all: string[], configured: ServeOptions = {}): ServeOptions {
  const options = { ...configured };
  for (const [name, scheme] of [
    ['tls', /^(?:tls|wss|https):/],
    ['subprotocols', /^wss?:/],
    ['resume', RESUMABLE],
  ] as const) {
    if (!scheme.test(address) && all.some((each) => scheme.test(each))) delete options[name];
  }
  return options;
}

/** What NATS's own client takes, without what is a worker's. */
async function joinRooms(
  front: FrontController,
  address: string,
  flags: ServeFlags,
  config: Config,
): Promise<void> {
  const options = withoutWorkerOptions(natsOptions(address, flags, config.nats));
  // It ends with the front controller, after the last connection has left its rooms.
  await (await loadNats()).shareRooms(front, options);
}

async function listen(
  front: FrontController,
  address: string,
  flags: ServeFlags,
  config: Config,
): Promise<Running> {
  if (isMqtt(address)) return listenOnMqtt(front, address, config.mqtt);
  if (!isNats(address))
    return serve(front, address, optionsFor(address, flags.listen, config.serve));
  const options = natsOptions(address, flags, config.nats);
  let markClosed: () => void;
  const closed = new Promise<void>((resolve) => (markClosed = resolve));
  let isStarted = false;
  const worker = await (
    await loadNats()
  ).serveNats(front, {
    ...options,
    onStatus: (status) => {
      if (isStarted) say(`NATS: ${status}`);
      if (status === 'closed') markClosed();
      return options.onStatus?.(status);
    },
  });
  isStarted = true;
  return { url: options.servers, closed, close: () => worker.close() };
}

/** With no address, running jobs is all that it can do. */
function checkJobsAlone(flags: ServeFlags, config: Config): void {
  if (config.jobs === false)
    throw new Error('There is nothing to serve, since the config has jobs: false. Give --listen.');
  if ((flags.store ?? config.store) === undefined)
    throw new Error('There is nothing to serve: give --listen, or --store to run jobs alone.');
  if (flags.protocol !== undefined)
    throw new Error('--protocol is for an address: give --listen too.');
}

export function serveFolder(
  folder: string,
  flags: ServeFlags,
  companion?: Companion,
): Promise<number> {
  if (flags.watch && flags.plugins === undefined)
    throw new Error('--watch reloads plugins: give --plugins too.');
  const needsWorker =
    flags.durable ||
    (flags.prefix !== undefined && flags.rooms === undefined && !isNats(flags.store ?? ''));
  if (needsWorker && !flags.listen.some(isNats)) {
    throw new Error('--durable and --prefix are for NATS: give --listen nats://host:port too.');
  }
  if (flags.resume !== undefined && !flags.listen.some((address) => RESUMABLE.test(address)))
    throw new Error('--resume is for WebSocket and TCP: give --listen ws://host:port too.');
  const stray = flags.listen.find((address) => !/^stdio|:\/\//.test(address));
  if (stray !== undefined) {
    const forms = 'ws://, tcp://, http://, mqtt:// or nats://host:port, or stdio';
    throw new Error(`Cannot listen on "${stray}": give ${forms}.`);
  }
  let refusedAtStart: StartupProblem[] | undefined = [];
  const pluginOptions: PluginOptions = {
    watch: flags.watch,
    onChange: ({ name, change }) => say(`Plugin ${name}: ${change}`),
    onError: ({ problems, message }, name) => {
      if (refusedAtStart) return refusedAtStart.push(...problems);
      const heading = `Plugin ${name}: refused. Its last good version, if any, goes on serving.`;
      return say(heading + message.slice(message.indexOf('\n')));
    },
  };
  const jobs = new ServedJobs();
  const isShared =
    flags.rooms !== undefined || flags.listen.some((each) => isNats(each) || isMqtt(each));
  const work = async (
    front: FrontController,
    config: Config,
    stop: StopSignal,
  ): Promise<number> => {
    if (refusedAtStart?.length) throw new StartupError(refusedAtStart);
    refusedAtStart = undefined;
    if (flags.listen.length === 0) checkJobsAlone(flags, config);
    const protocol = await protocolFrom(flags);
    if (protocol && flags.listen.every((address) => isNats(address) || isMqtt(address))) {
      throw new Error('A broker has a format of its own: --protocol is for sockets and HTTP.');
    }
    if (protocol) config = { ...config, serve: { ...config.serve, protocol } };
    if (flags.resume !== undefined)
      config = { ...config, serve: { ...config.serve, resume: flags.resume } };
    if (flags.rooms !== undefined) await joinRooms(front, flags.rooms, flags, config);
    const running: Running[] = [];
    try {
      if (companion) await Promise.race([companion.start(front, config), stop.received]);
      await Promise.race([jobs.start(front), stop.received]);
      for (const address of flags.listen) {
        const server = await Promise.race([listen(front, address, flags, config), stop.received]);
        if (typeof server === 'number') return server;
        running.push(server);
      }
      for (const { url } of running) say(`Listening on ${url}`);
      companion?.onListening(running.map(({ url }) => url));
      // Only stdio ends well by itself: NATS does when it has given up on its broker.
      const ended = running.map(({ url, closed }) => closed.then(() => (url === 'stdio' ? 0 : 1)));
      return await Promise.race([stop.received.then(() => 0), ...ended]);
    } finally {
      await Promise.all([companion?.close(), jobs.close(), ...running.map((each) => each.close())]);
    }
  };
  return withApp(companion ? undefined : folder, flags, work, {
    plugins: pluginOptions,
    storeFor: (config) => jobs.storeFor(flags, config, isShared),
  });
}
