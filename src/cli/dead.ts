import type { Store } from '../core/store/store';
import type { DeadLetter } from '../core/messages/jobs';
import { printable } from '../core/report';
import { loadConfig } from './app';
import type { QueueFlags } from './nats-address';
import { print } from './output';
import { asJson } from './shown-as-json';
import { withStore } from './store-address';
import { counted, paint, say } from './terminal';

type Sequences = (number | 'all')[];

export interface DeadFlags extends QueueFlags {
  requeue?: Sequences;
  remove?: Sequences;
}

function lineOf(letter: DeadLetter): string {
  if (!process.stdout.isTTY)
    return JSON.stringify({
      ...letter,
      payload: asJson(letter.payload),
      error: asJson(letter.error),
    });
  const { sequence, time, id = '(unreadable)', error, thrown, attempts } = letter;
  const words = thrown?.split('\n', 1)[0] ?? String(error.message);
  const reason = `${paint('red', printable(String(error.code)))} ${printable(words)}`;
  const name = paint('cyan', printable(String(id)).padEnd(16));
  return `${String(sequence).padStart(6)}  ${time}  ${name} ${reason} (${counted(attempts, 'attempt')})`;
}

async function list(store: Store): Promise<number> {
  let count = 0;
  for await (const letter of store.deadLetters()) {
    count++;
    await print(`${lineOf(letter)}\n`);
  }
  if (process.stderr.isTTY) say(counted(count, 'dead letter'));
  return 0;
}

async function takeOut(
  store: Store,
  verb: 'requeue' | 'remove',
  wanted: Sequences,
): Promise<number> {
  const chosen = wanted.includes('all')
    ? store.deadLetters()
    : wanted.map((each) => ({ sequence: Number(each) }));
  let [taken, missing] = [0, 0];
  for await (const { sequence } of chosen) {
    if (await (verb === 'requeue' ? store.requeue(sequence) : store.removeDeadLetter(sequence)))
      taken++;
    else {
      missing++;
      say(`There is no dead letter ${sequence}.`);
    }
  }
  say(`${verb === 'requeue' ? 'Requeued' : 'Removed'} ${counted(taken, 'message')}.`);
  return missing > 0 ? 1 : 0;
}

export async function dead(address: string, flags: DeadFlags): Promise<number> {
  return withStore(address, flags, await loadConfig(flags.config), true, (store) => {
    if (flags.requeue) return takeOut(store, 'requeue', flags.requeue);
    return flags.remove ? takeOut(store, 'remove', flags.remove) : list(store);
  });
}
