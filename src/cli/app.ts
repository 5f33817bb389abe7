import { existsSync, realpathSync } from 'node:fs';
import type { ServeMqttOptions } from '../brokers/mqtt';
import type { ServeNatsOptions } from '../brokers/nats';
import { DEFAULT_CLOSE_TIMEOUT, finishesWithin } from '../core/deadline';
import type { StoreSource } from '../core/store/store-source';
import { nearMiss } from '../core/options';
import { describeCause } from '../core/messages/cause';
import { FrontController, type FrontControllerOptions } from '../index';
import { loadPlugins, scanControllers, type PluginOptions } from '../loading';
import { ModuleLoader } from '../loading/module-loader';
import { withTypeScript } from '../loading/typescript-loader';
import type { ConnectOptions } from '../wire/client';
import { isRecord } from '../wire/json';
import type { ServeOptions } from '../wire/server';
import { StopSignal } from './stop-signal';
import { storeAt, whenNeeded, type StoreConfig } from './store-address';
import { counted, say } from './terminal';

/** The default export of a `--config` module. */
export interface Config extends Partial<Omit<FrontControllerOptions, 'store'>> {
  store?: StoreConfig['store'];
  jobs?: StoreConfig['jobs'];
  serve?: ServeOptions;
  connect?: ConnectOptions;
  nats?: ServeNatsOptions;
  mqtt?: Partial<ServeMqttOptions>;
}

export interface AppFlags {
  config?: string;
  plugins?: string;
  ignore?: string[];
  store?: string;
}

export interface AppOptions {
  plugins?: PluginOptions;
  /** The default is memory, unless `--store` is given. */
  storeFor?(config: Config): Promise<StoreSource | undefined>;
}

const FRONT_KEYS = ['controllers', 'hooks', 'resolve', 'fallback', 'onError'];
const CONFIG_KEYS = [...FRONT_KEYS, 'store', 'jobs', 'serve', 'connect', 'nats', 'mqtt'];

/** `kind` names the file in errors. */
export async function loadDefaultExport(kind: string, path: string): Promise<unknown> {
  if (!existsSync(path)) throw new Error(`The ${kind} file ${path} does not exist.`);
  const file = realpathSync(path);
  let value: unknown;
  try {
    value = (await withTypeScript([file], async () => new ModuleLoader().load(file))).exports;
  } catch (cause) {
    throw new Error(`The ${kind} file ${path} could not be loaded: ${describeCause(cause)}`, {
      cause,
    });
  }
  while (isRecord(value) && 'default' in value) value = await value.default;
  return value;
}

export async function loadConfig(path: string | undefined): Promise<Config> {
  if (path === undefined) return {};
  const config = await loadDefaultExport('config', path);
  if (!isRecord(config))
    throw new Error(`The config file ${path} must export an object by default.`);
  // A misspelt `hooks` would quietly leave out a guard.
  const stray = Object.keys(config).find((key) => !CONFIG_KEYS.includes(key));
  if (stray === undefined) return config;
  const meant = nearMiss(stray, CONFIG_KEYS);
  const remedy = meant ? `did you mean ${meant}?` : `the options are ${CONFIG_KEYS.join(', ')}.`;
  throw new Error(`The config file ${path} has the option "${stray}": ${remedy}`);
}

/** The part of a config that is the front controller's, with the scanned controllers added. */
export function frontOptions(
  config: Config,
  scanned: FrontControllerOptions['controllers'] = [],
): FrontControllerOptions {
  const own = Object.entries(config).filter(([key]) => FRONT_KEYS.includes(key));
  return { ...Object.fromEntries(own), controllers: [...scanned, ...(config.controllers ?? [])] };
}

/** `create` gives nothing to dispose until it ends, so after a signal it gets time to do so. */
async function create(
  options: FrontControllerOptions,
  stop: StopSignal,
): Promise<FrontController | undefined> {
  const creating = FrontController.create(options);
  await Promise.race([creating, stop.received]);
  if (
    await finishesWithin(
      creating.catch(() => undefined),
      DEFAULT_CLOSE_TIMEOUT,
    )
  )
    return creating;
  say(`An onInit was still running after ${DEFAULT_CLOSE_TIMEOUT} ms, so nothing was disposed.`);
  return undefined;
}

async function tellOfUnrunJobs(front: FrontController): Promise<void> {
  const counts = await front.jobs.counts().catch(() => []);
  const jobs = counts.reduce((sum, { waiting, delayed }) => sum + waiting + delayed, 0);
  if (jobs > 0)
    say(`Queued in memory and not run: ${counted(jobs, 'job')}. Give --store to keep them.`);
}

/**
 * Starts the controllers of a folder as any program would, runs `work`, and closes them. Resolves
 * to the exit status. A signal during start-up skips `work`; a later one is for `work` to heed.
 * Without a folder, `work` mounts the controllers itself.
 */
export async function withApp(
  folder: string | undefined,
  flags: AppFlags,
  work: (front: FrontController, config: Config, stop: StopSignal) => Promise<number>,
  options: AppOptions = {},
): Promise<number> {
  const config = await loadConfig(flags.config);
  const scanned =
    folder === undefined ? [] : await scanControllers(folder, { ignore: flags.ignore });
  let isInMemory = false;
  const memory = whenNeeded(':memory:', () => (isInMemory = true));
  const store = await (options.storeFor
    ? options.storeFor(config)
    : storeAt(flags.store ?? memory, {}, config));
  // Up to here nothing is made that needs disposing, so a signal ends the process at once.
  const stop = new StopSignal();
  const front = await create({ ...frontOptions(config, scanned), store }, stop);
  if (!front) return stop.received;
  try {
    if (flags.plugins !== undefined && stop.status === undefined) {
      await Promise.race([loadPlugins(front, flags.plugins, options.plugins), stop.received]);
    }
    return stop.status ?? (await work(front, config, stop));
  } finally {
    if (isInMemory) await tellOfUnrunJobs(front);
    await front.close();
  }
}
