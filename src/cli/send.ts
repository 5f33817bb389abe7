import { existsSync } from 'node:fs';
import type { NatsClient } from '../brokers/nats';
import { finishesWithin } from '../core/deadline';
import { newJob } from '../core/jobs/new-job';
import { respelled, type Id } from '../core/messages/id';
import { printError } from '../core/report';
import {
  failure,
  MessageError,
  success,
  type MessageResponse,
  type StreamingDispatcher,
} from '../index';
import { connect, type Client } from '../wire/client';
import { NO_ANSWERS } from '../wire/protocols/envelope';
import { loadConfig } from './app';
import { isNats, loadNats, natsOptions, type NatsFlags } from './nats-address';
import { outputError, print } from './output';
import { protocolFrom, type ProtocolFlags } from './protocol-flags';
import { changedNumber } from './records/changed-number';
import { resultLine } from './result-line';
import { shownAsJson } from './shown-as-json';
import { isSqlAddress, withStore } from './store-address';
import { say } from './terminal';

export interface SendFlags extends NatsFlags, ProtocolFlags {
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

/** `lost` gathers why a message that gets no answer was not taken. */
async function openClient(
  address: string,
  flags: SendFlags,
  lost: MessageError[],
): Promise<StreamingDispatcher> {
  const protocol = await protocolFrom(flags);
  if (typeof protocol === 'object' && !protocol.send)
    throw new Error('This protocol has no send: add one, or post a webhook with curl.');
  if (isNats(address) && protocol)
    throw new Error('NATS has a format of its own: leave out --protocol.');
  if (isNats(address)) return openNats(address, flags);
  const { connect: configured = {} } = await loadConfig(flags.config);
  return connect(address, {
    ...configured,
    ...(protocol && { protocol }),
    ...(flags.header && { headers: pairsOf('--header', flags.header, ':') }),
    ...(flags.timeout && { timeout: flags.timeout }),
    reconnect: false,
    onError: (error) =>
      error instanceof MessageError ? lost.push(error) : (configured.onError ?? printError)(error),
  });
}

/** Whether the other side, or the protocol, has no streams at all. Then nothing has run yet. */
function lacksStreams(response: MessageResponse): boolean {
  if (response.ok) return false;
  const { code, message } = response.error;
  return code === 'UNAVAILABLE' && /does not (?:serve streams|list stream)/.test(message);
}

/** Asks for a stream, since a plain handler then gives its one result. The timeout is for the first. */
async function* responsesTo(
  client: StreamingDispatcher,
  id: Id,
  payload: unknown,
  meta: Record<string, string>,
  lost: MessageError[],
  timeout = 30_000,
): AsyncGenerator<MessageResponse, void> {
  const stream = client.stream(id, payload, { meta });
  const first = stream.next();
  if (!(await finishesWithin(first, timeout))) {
    await stream.return?.();
    yield failure('TIMEOUT', `No answer came within ${timeout} ms`);
    return;
  }
  const { done, value } = (await first) as IteratorResult<MessageResponse, undefined>;
  if (done) return;
  if (!lacksStreams(value)) {
    yield value;
    yield* stream;
    return;
  }
  const response = await client.dispatch(id, payload, { meta });
  const isOneWay = !response.ok && response.error.message === NO_ANSWERS;
  if (!isOneWay || !(client as Client).notify(id, payload)) {
    yield response;
    return;
  }
  await client.close({ timeout });
  yield lost[0] ? failure(lost[0]) : success();
}

export async function send(
  address: string,
  text: string,
  json: string | undefined,
  flags: SendFlags,
): Promise<number> {
  const id = respelled(text) ?? text;
  const payload = payloadOf(json);
  const changed = json === undefined ? undefined : changedNumber(json);
  if (changed?.isWhole) throw new Error(`The payload would change. ${changed.message}.`);
  if (changed) say(`${changed.message}.`);
  const { key, delay, group, durable, timeout } = flags;
  const meta = pairsOf('--meta', flags.meta, '=');
  if (flags.prefix !== undefined && !isNats(address))
    throw new Error('--prefix is for NATS: give a nats:// address.');
  if (durable && !isNats(address) && !isSqlAddress(address))
    throw new Error(
      '--durable is for a store: give the path of a SQLite file, or a postgres:// or nats:// address.',
    );
  for (const [name, value] of Object.entries({ key, delay, group })) {
    if (value !== undefined && !durable)
      throw new Error(`--${name} is for queued messages: give --durable too.`);
  }
  if (durable && !isNats(address)) {
    if (!address.includes('://') && !existsSync(address)) say(`Making a new store, ${address}.`);
    const job = newJob(id, payload, { key, delay, group, meta: flags.meta && meta });
    const response = await withStore(address, flags, {}, false, (store) =>
      asResponse(Promise.resolve(job).then((each) => store.pack(each)())),
    );
    await print(resultLine(id, response).text);
    return response.ok ? 0 : 1;
  }
  const lost: MessageError[] = [];
  const client = await openClient(address, flags, lost);
  try {
    const responses = durable
      ? [await asResponse((client as NatsClient).enqueue(id, payload, { meta, key, delay, group }))]
      : responsesTo(client, id, payload, meta, lost, timeout);
    for await (const response of responses) {
      const { text: line, shown } = resultLine(id, shownAsJson(response));
      await print(line);
      if (!shown.ok) return 1;
      if (outputError()) break;
    }
    return 0;
  } finally {
    await client.close({ timeout: 0 });
  }
}
