import type { DeadLetter, DeadLetters } from '../brokers/nats/queue/dead-letters';
import { printable } from '../core/report';
import { inspectQueue, type QueueFlags } from './nats-address';
import { print } from './output';
import { counted, paint, say } from './terminal';

type Sequences = (number | 'all')[];

export interface DeadFlags extends QueueFlags {
  requeue?: Sequences;
  remove?: Sequences;
}

function lineOf(letter: DeadLetter): string {
  if (!process.stdout.isTTY) return JSON.stringify(letter);
  const { sequence, time, id = '(unreadable)', error, attempts } = letter;
  const reason = `${paint('red', printable(String(error.code)))} ${printable(String(error.message))}`;
  const name = paint('cyan', printable(String(id)).padEnd(16));
  return `${String(sequence).padStart(6)}  ${time}  ${name} ${reason} (${counted(attempts, 'attempt')})`;
}

async function list(letters: DeadLetters): Promise<number> {
  let count = 0;
  for await (const letter of letters.list()) {
    count++;
    await print(`${lineOf(letter)}\n`);
  }
  if (process.stderr.isTTY) say(counted(count, 'dead letter'));
  return 0;
}

async function takeOut(
  letters: DeadLetters,
  verb: 'requeue' | 'remove',
  wanted: Sequences,
): Promise<number> {
  const chosen = wanted.includes('all')
    ? letters.list()
    : wanted.map((each) => ({ sequence: Number(each) }));
  let [taken, missing] = [0, 0];
  for await (const { sequence } of chosen) {
    if (await letters[verb](sequence)) taken++;
    else {
      missing++;
      say(`There is no dead letter ${sequence}.`);
    }
  }
  say(`${verb === 'requeue' ? 'Requeued' : 'Removed'} ${counted(taken, 'message')}.`);
  return missing > 0 ? 1 : 0;
}

export function dead(address: string, flags: DeadFlags): Promise<number> {
  return inspectQueue(address, flags, ({ deadLetters }) => {
    if (flags.requeue) return takeOut(deadLetters, 'requeue', flags.requeue);
    return flags.remove ? takeOut(deadLetters, 'remove', flags.remove) : list(deadLetters);
  });
}
