import { existsSync } from 'node:fs';
import type { ProtocolOption } from '../wire/protocol';
import { envelope } from '../wire/protocols/envelope';
import { jsonRpc } from '../wire/protocols/json-rpc';
import { webhook } from '../wire/protocols/webhook';
import { fieldReader, isRecord } from '../wire/json';
import { loadDefaultExport } from './app';

export interface ProtocolFlags {
  protocol?: string;
  idField?: string;
  payloadField?: string;
  replyField?: string;
}

const FIELD_FLAGS = {
  idField: '--id-field',
  payloadField: '--payload-field',
  replyField: '--reply-field',
};

type Field = keyof typeof FIELD_FLAGS;

interface ReadyMade {
  fields: Field[];
  make(flags: ProtocolFlags): ProtocolOption | Promise<ProtocolOption>;
}

const READY_MADE: Record<string, ReadyMade> = {
  'json-rpc': { fields: [], make: () => jsonRpc() },
  msgpack: {
    fields: [],
    // Loaded when asked for, since it needs an optional package.
    make: async () => (await import('../wire/protocols/message-pack/index.js')).messagePack(),
  },
  envelope: {
    fields: ['idField', 'payloadField', 'replyField'],
    make: ({ idField = 'id', payloadField = 'payload', replyField }) =>
      envelope({ id: idField, payload: payloadField, replyTo: replyField }),
  },
  webhook: {
    fields: ['idField'],
    make: ({ idField = 'id' }) => {
      const idOf = fieldReader(idField);
      return webhook<unknown>({ id: (_, body) => idOf(body) as string | undefined });
    },
  },
};

async function protocolIn(file: string): Promise<ProtocolOption> {
  const exported = await loadDefaultExport('protocol', file);
  if (isRecord(exported) && !('decode' in exported))
    throw new Error(`The protocol file ${file} must export { decode, reply } by default.`);
  return exported as ProtocolOption;
}

/** The protocol that the flags ask for, if they ask for one. The fields alone mean an envelope. */
export async function protocolFrom(flags: ProtocolFlags): Promise<ProtocolOption | undefined> {
  const given = (Object.keys(FIELD_FLAGS) as Field[]).filter((field) => flags[field] !== undefined);
  const name = flags.protocol ?? (given.length > 0 ? 'envelope' : undefined);
  if (name === undefined) return undefined;
  // So that jsonRpc and messagePack, as they are written in code, do too.
  const plain = (text: string): string =>
    text.toLowerCase().replace('-', '').replace('messagepack', 'msgpack');
  const readyMade = Object.entries(READY_MADE).find(([each]) => plain(each) === plain(name))?.[1];
  const misfit = given.find((field) => !readyMade?.fields.includes(field));
  if (misfit) throw new Error(`${FIELD_FLAGS[misfit]} does not go with --protocol ${name}.`);
  if (readyMade) return readyMade.make(flags);
  if (existsSync(name)) return protocolIn(name);
  const names = Object.keys(READY_MADE).join(', ');
  throw new Error(
    `There is no protocol "${name}": give ${names}, or a module that exports one by default.`,
  );
}
