import type { NatsClient } from '../brokers/nats';
import { respelled } from '../core/id';
import { failure, MessageError, success, type Dispatcher, type MessageResponse } from '../index';
import { connect } from '../wire/client';
import { loadConfig } from './app';
import { isNats, loadNats, natsOptions, type NatsFlags } from './nats-address';
import { print } from './output';
import { resultLine } from './result-line';

export interface SendFlags extends NatsFlags {
  config?: string;
  timeout?: number;
  header?: string[];
  meta?: string[];
  key?: string;
  delay?: number;
  group?: string;
}

function pairsOf(flag: string, texts: string[] = [], separator: string): Record<string, string> {
  const pairs = texts.map((text): [string, string] => {
    const at = text.indexOf(separator);
    if (at < 1) throw new Error(`Give ${flag} as name${separator}value, not "${text}".`);
    return [text.slice(0, at), text.slice(at + 1).trimStart()];
  });
  return Object.fromEntries(pairs);
}

function payloadOf(json: string | undefined): unknown {
  try {
    return json === undefined ? undefined : JSON.parse(json);
  } catch (cause) {
    const remedy = `Quote it for the shell, as in '{"user":"ada"}' or '"text"'.`;
    throw new Error(`The payload is not JSON (${(cause as Error).message}). ${remedy}`, { cause });
  }
}

async function openNats(address: string, flags: SendFlags): Promise<NatsClient> {
  const options = natsOptions(address, flags, (await loadConfig(flags.config)).nats);
  return (await loadNats()).connectNats({
    ...options,
    durable: flags.durable && options.durable,
    timeout: flags.timeout,
  });
}

function asResponse(work: Promise<unknown>): Promise<MessageResponse> {
  return work.then(success, (error: unknown) => {
    if (error instanceof MessageError) return failure(error);
    throw error;
  });
}

export async function send(
  address: string,
  text: string,
  json: string | undefined,
  flags: SendFlags,
): Promise<number> {
  const id = respelled(text) ?? text;
  const payload = payloadOf(json);
  const { key, delay, group, durable, timeout } = flags;
  const meta = pairsOf('--meta', flags.meta, '=');
  const headers = pairsOf('--header', flags.header, ':');
  if ((durable || flags.prefix !== undefined) && !isNats(address)) {
    throw new Error('--durable and --prefix are for NATS: give a nats:// address.');
  }
  for (const [name, value] of Object.entries({ key, delay, group })) {
    if (value !== undefined && !durable)
      throw new Error(`--${name} is for queued messages: give --durable too.`);
  }
  const client: Dispatcher = isNats(address)
    ? await openNats(address, flags)
    : await connect(address, { timeout, headers, reconnect: false });
  try {
    const response = durable
      ? await asResponse((client as NatsClient).enqueue(id, payload, { meta, key, delay, group }))
      : await client.dispatch(id, payload, { meta });
    await print(resultLine(id, response).text);
    return response.ok ? 0 : 1;
  } finally {
    await client.close();
  }
}
