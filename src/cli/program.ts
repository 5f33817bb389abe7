import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import type { DeadFlags } from './dead';
import type { DevFlags } from './dev/dev';
import type { QueueFlags } from './nats-address';
import { print } from './output';
import { routes, type RoutesFlags } from './routes';
import { run, type RunFlags } from './run';
import type { SendFlags } from './send';
import type { ServeFlags } from './serve';
import type { StateFlags } from './state';

const UNITS: Record<string, number> = { '': 1, k: 1024, m: 1024 ** 2 };

/** One string must hold a record, and JSON.stringify must be able to write its result. */
const MOST_BYTES = 500 * 1024 ** 2;

const STORES = 'the path of a SQLite file, a postgres:// URL or nats://host:port';

function wholeNumber(text: string): number {
  if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number from 1 up.');
}

function byteCount(text: string): number {
  const [, digits, unit = ''] = /^([1-9]\d*)(?:([km])(?:i?b)?)?$/.exec(text.toLowerCase()) ?? [];
  const bytes = Number(digits) * (UNITS[unit] ?? NaN);
  if (bytes <= MOST_BYTES) return bytes;
  throw new InvalidArgumentError('Give a size up to 500MiB, such as 4096, 64KiB or 32MiB.');
}

function port(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('Give a port from 0 to 65535.');
}

function collect(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

function sequences(text: string, earlier: unknown[] = []): unknown[] {
  return [...earlier, text === 'all' ? text : wholeNumber(text)];
}

function withAppFlags(command: Command): Command {
  return command
    .argument('<folder>', 'the folder of controllers')
    .option('--plugins <folder>', 'mount each subfolder as a plugin')
    .option('--config <file>', 'a module whose default export holds further options')
    .option('--store <address>', `where jobs and state are kept: ${STORES}`)
    .option('--ignore <glob>', 'leave matching files out of the scan (repeatable)', collect);
}

function withProtocolFlags(command: Command): Command {
  return command
    .option(
      '--protocol <name>',
      'json-rpc, msgpack, envelope, webhook, or a module that exports one',
    )
    .option('--id-field <path>', 'where an envelope has its id')
    .option('--payload-field <path>', 'where it has its payload; "." is the whole object')
    .option('--reply-field <path>', 'the field that ties an answer to its message');
}

function withServeFlags(command: Command): Command {
  return withProtocolFlags(withAppFlags(command))
    .option(
      '--resume <ms>',
      "keep a client's connection so long after its socket drops",
      wholeNumber,
    )
    .option('--rooms <url>', 'share the rooms with other machines through nats://host:port')
    .option('--watch', 'reload plugins as their files change')
    .option('--prefix <name>', "the app's prefix on NATS")
    .option('--durable', 'also run the messages queued on NATS');
}

function withNatsFlags(command: Command): Command {
  return command
    .option('--prefix <name>', "the app's prefix on NATS")
    .option('--config <file>', 'a module whose default export holds options for NATS under "nats"');
}

/** The commands that need a network load it only when they run. Each resolves to its exit status. */
export function createProgram(onStatus: (status: number) => void): Command {
  const manifest = readFileSync(join(__dirname, '../../package.json'), 'utf8');
  const program = new Command('pigeonhole')
    .description('Dispatches messages to the controllers in a folder.')
    .version((JSON.parse(manifest) as { version: string }).version)
    .configureOutput({ writeOut: (text) => void print(text) })
    .exitOverride();

  program
    .command('new')
    .description('write a small project to start from')
    .argument('<folder>', 'a folder that is empty, or does not exist yet')
    .action(async (folder: string) =>
      onStatus(await (await import('./new.js')).newProject(folder)),
    );

  withServeFlags(program.command('dev'))
    .description(
      'serve the controllers, reload them at each edit, and show their traffic on a page',
    )
    .option('--listen <url...>', 'any address that serve takes', ['ws://:4000'])
    .option('--page-port <port>', "the page's port on loopback (default: a free one)", port)
    .action(async (folder: string, flags: DevFlags) =>
      onStatus(await (await import('./dev/dev.js')).dev(folder, flags)),
    );

  withAppFlags(program.command('run'))
    .description('dispatch a file of messages, in order')
    .argument('[file]', 'JSON Lines of {"id", "payload"}; standard input if left out')
    .option('--id-field <path>', 'where each record has its id', 'id')
    .option(
      '--payload-field <path>',
      'where it has its payload; "." is the whole record',
      'payload',
    )
    .addOption(
      new Option('--max-bytes <size>', 'the largest record')
        .argParser(byteCount)
        .default(16 * 1024 ** 2, '16MiB'),
    )
    .option('--max-depth <levels>', 'the deepest nesting in a record', wholeNumber, 256)
    .option('--allow-refusals', 'exit with 0 unless a record is bad or a handler crashes')
    .action(async (folder: string, file: string | undefined, flags: RunFlags) =>
      onStatus(await run(folder, file, flags)),
    );

  withAppFlags(program.command('routes'))
    .description('check a folder and print its routes')
    .option('--json', 'print them as JSON')
    .addOption(new Option('--openrpc', 'print an OpenRPC document').conflicts('json'))
    .action(async (folder: string, flags: RoutesFlags) => onStatus(await routes(folder, flags)));

  withServeFlags(program.command('serve'))
    .description('serve the controllers until SIGINT or SIGTERM')
    .option(
      '--listen <url...>',
      'ws://, tcp://, http://, mqtt:// or nats://host:port, unix:///path or stdio',
      [],
    )
    .action(async (folder: string, flags: ServeFlags) =>
      onStatus(await (await import('./serve.js')).serveFolder(folder, flags)),
    );

  withProtocolFlags(withNatsFlags(program.command('send')))
    .description('make one call, and print its result or the items of its stream')
    .argument('<url>', 'ws://, tcp://, tls://, http:// or nats://host:port, or unix:///path')
    .argument('<id>', "the message's id")
    .argument('[json]', 'its payload')
    .option('--meta <name=value>', 'a value of its meta (repeatable)', collect)
    .option('--header <name:value>', 'a header for WebSocket or HTTP (repeatable)', collect)
    .option('--timeout <ms>', 'how long to wait for the answer (default: 30000)', wholeNumber)
    .option('--durable', `queue it instead of calling. The address is then ${STORES}`)
    .option('--key <key>', 'queue it only once for this key')
    .option('--delay <ms>', 'hold it back for this long', (text) =>
      text === '0' ? 0 : wholeNumber(text),
    )
    .option('--group <name>', 'run it after the earlier messages of this group')
    .action(async (url: string, id: string, json: string | undefined, flags: SendFlags) =>
      onStatus(await (await import('./send.js')).send(url, id, json, flags)),
    );

  withNatsFlags(program.command('queue'))
    .description('count the jobs in a store, for each id')
    .argument('<store>', STORES)
    .option('--json', 'print the counts as JSON')
    .action(async (url: string, flags: QueueFlags) =>
      onStatus(await (await import('./queue.js')).queue(url, flags)),
    );

  withNatsFlags(program.command('dead'))
    .description('list the dead letters in a store, or requeue or remove them')
    .argument('<store>', STORES)
    .option('--requeue <sequence...>', 'put these back in the queue, or "all"', sequences)
    .addOption(
      new Option('--remove <sequence...>', 'remove these for good, or "all"')
        .argParser(sequences)
        .conflicts('requeue'),
    )
    .action(async (url: string, flags: DeadFlags) =>
      onStatus(await (await import('./dead.js')).dead(url, flags)),
    );

  program
    .command('state')
    .description('list the state of keyed controllers in a store, or show that of one key')
    .argument('<store>', 'the path of a SQLite file or a postgres:// URL')
    .argument('[name]', "a keyed controller's name, to list its keys")
    .argument('[key]', 'one of its keys, to print its fields')
    .option('--json', 'print a list as lines of JSON')
    .action(
      async (url: string, name: string | undefined, key: string | undefined, flags: StateFlags) =>
        onStatus(await (await import('./state.js')).state(url, name, key, flags)),
    );

  return program;
}
