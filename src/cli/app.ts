import { existsSync, realpathSync } from 'node:fs';
import type { ServeNatsOptions } from '../brokers/nats';
import { describeCause } from '../core/startup-error';
import { FrontController, type FrontControllerOptions } from '../index';
import { loadPlugins, scanControllers, type PluginOptions } from '../loading';
import { ModuleLoader } from '../loading/module-loader';
import { withTypeScript } from '../loading/typescript-loader';
import { isRecord } from '../wire/rpc/json';
import type { ServeOptions } from '../wire/server';

/** The default export of a `--config` module. */
export interface Config extends Partial<FrontControllerOptions> {
  serve?: ServeOptions;
  nats?: ServeNatsOptions;
}

export interface AppFlags {
  config?: string;
  plugins?: string;
  ignore?: string[];
}

const CONFIG_KEYS = ['controllers', 'hooks', 'resolve', 'fallback', 'onError', 'serve', 'nats'];

export async function loadConfig(path: string | undefined): Promise<Config> {
  if (path === undefined) return {};
  if (!existsSync(path)) throw new Error(`The config file ${path} does not exist.`);
  const file = realpathSync(path);
  let config: unknown;
  try {
    config = (await withTypeScript([file], async () => new ModuleLoader().load(file))).exports;
  } catch (cause) {
    throw new Error(`The config file ${path} could not be loaded: ${describeCause(cause)}`, {
      cause,
    });
  }
  while (isRecord(config) && 'default' in config) config = await config.default;
  if (!isRecord(config))
    throw new Error(`The config file ${path} must export an object by default.`);
  // A misspelt `hooks` would quietly leave out a guard.
  const stray = Object.keys(config).find((key) => !CONFIG_KEYS.includes(key));
  if (stray === undefined) return config;
  throw new Error(
    `The config file ${path} has the option "${stray}": the options are ${CONFIG_KEYS.join(', ')}.`,
  );
}

/** Starts the controllers of a folder as any program would, runs `work`, and closes them. */
export async function withApp<T>(
  folder: string,
  flags: AppFlags,
  work: (front: FrontController, config: Config) => Promise<T>,
  pluginOptions?: PluginOptions,
): Promise<T> {
  const config = await loadConfig(flags.config);
  const scanned = await scanControllers(folder, { ignore: flags.ignore });
  const controllers = [...scanned, ...(config.controllers ?? [])];
  const front = await FrontController.create({ ...config, controllers });
  try {
    if (flags.plugins !== undefined) await loadPlugins(front, flags.plugins, pluginOptions);
    return await work(front, config);
  } finally {
    await front.close();
  }
}
