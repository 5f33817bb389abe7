import { printable } from '../core/report';
import type { DeadLetter, NatsClient } from '../brokers/nats';
import { print } from './output';
import { openNats, type SendFlags } from './send';
import { counted, paint, say } from './terminal';

export interface DeadFlags extends SendFlags {
  requeue?: (number | 'all')[];
}

function lineOf(letter: DeadLetter): string {
  if (!process.stdout.isTTY) return JSON.stringify(letter);
  const { sequence, time, id = '(unreadable)', error, attempts } = letter;
  const reason = `${paint('red', printable(String(error.code)))} ${printable(String(error.message))}`;
  const name = paint('cyan', printable(String(id)).padEnd(16));
  return `${String(sequence).padStart(6)}  ${time}  ${name} ${reason} (${counted(attempts, 'attempt')})`;
}

async function list(client: NatsClient): Promise<number> {
  let count = 0;
  for await (const letter of client.deadLetters()) {
    count++;
    await print(`${lineOf(letter)}\n`);
  }
  if (process.stderr.isTTY) say(counted(count, 'dead letter'));
  return 0;
}

async function requeue(client: NatsClient, wanted: (number | 'all')[]): Promise<number> {
  const letters = wanted.includes('all')
    ? client.deadLetters()
    : wanted.map((each) => ({ sequence: Number(each) }));
  let [moved, missing] = [0, 0];
  for await (const { sequence } of letters) {
    if (await client.requeue(sequence)) moved++;
    else {
      missing++;
      say(`There is no dead letter ${sequence}.`);
    }
  }
  say(`Requeued ${counted(moved, 'message')}.`);
  return missing > 0 ? 1 : 0;
}

export async function dead(address: string, flags: DeadFlags): Promise<number> {
  const client = await openNats(address, flags, { mustExist: true });
  try {
    return await (flags.requeue ? requeue(client, flags.requeue) : list(client));
  } finally {
    await client.close();
  }
}
