import type { StateStore } from '../core/store/state-store';
import { show } from '../core/messages/id';
import { printable } from '../core/report';
import { isNats } from './nats-address';
import { print } from './output';
import { withStore } from './store-address';
import { say, table } from './terminal';

export interface StateFlags {
  json?: boolean;
}

/** A listing is printed in parts, so that a million keys need little memory. */
const KEYS_A_PART = 1000;

/** JSON leaves some characters that a terminal would act on. Their escapes mean the same. */
function lineOf(json: string): string {
  return `${printable(json)}\n`;
}

async function listNames(states: StateStore, { json }: StateFlags): Promise<number> {
  const counts = await states.counts();
  const rows = counts.map(({ name, keys }) => [name, String(keys)]);
  await print(
    json
      ? counts.map((each) => lineOf(JSON.stringify(each))).join('')
      : table(['NAME', 'KEYS'], rows),
  );
  return 0;
}

async function listKeys(states: StateStore, name: string, { json }: StateFlags): Promise<number> {
  const lines: string[] = [];
  let count = 0;
  for await (const summary of states.summaries(name)) {
    const { key, size, savedAt } = summary;
    if (count++ === 0 && !json) lines.push(columns('SAVED', 'SIZE', 'KEY'));
    lines.push(
      json ? lineOf(JSON.stringify(summary)) : columns(savedAt.toISOString(), String(size), key),
    );
    if (lines.length >= KEYS_A_PART) await print(lines.splice(0).join(''));
  }
  await print(lines.join(''));
  if (count > 0) return 0;
  say(`Nothing is stored under the name ${show(name)}. Leave it out to list the names.`);
  return 1;
}

function columns(savedAt: string, size: string, key: string): string {
  return `${savedAt.padEnd(24)}  ${size.padEnd(7)}  ${printable(key)}\n`;
}

async function showState(states: StateStore, name: string, key: string): Promise<number> {
  const fields = await states.peek({ name, key });
  if (fields !== undefined) await print(lineOf(fields));
  else say(`${show(name)} has no state under the key ${show(key)}. Leave it out to list the keys.`);
  return fields === undefined ? 1 : 0;
}

export async function state(
  address: string,
  name: string | undefined,
  key: string | undefined,
  flags: StateFlags,
): Promise<number> {
  if (isNats(address))
    throw new Error(
      'NATS holds no state of keyed controllers: give a SQLite file or a postgres:// URL.',
    );
  return withStore(address, {}, {}, true, (store) => {
    const states = store.states as StateStore;
    if (name === undefined) return listNames(states, flags);
    return key === undefined ? listKeys(states, name, flags) : showState(states, name, key);
  });
}
