import { setTimeout as sleep } from 'node:timers/promises';
import { isRecord } from '../../../wire/json';
import { jsonIn } from '../envelope';
import { textOf, tokenIn } from '../subjects';
import type { Streams } from './streams';

export interface QueueCount {
  id: string;
  /** Those that wait for a retry, or for their group, are included. */
  waiting: number;
  delayed: number;
  running: number;
  dead: number;
  /** Workers that have a handler for the id. */
  workers: number;
}

export const ROLL_CALL = 'census';
const ROLL_CALL_MILLISECONDS = 500;

/** A worker's answer: how many messages it runs, for the token of each of its ids. */
export function censusReply(running: Map<string, number>): string {
  return JSON.stringify({ v: 1, running: Object.fromEntries(running) });
}

/** The broker cannot tell a running message from one that waits for a retry, so workers are asked. */
async function callRoll({ broker }: Streams): Promise<[token: string, running: number][]> {
  const answers: [string, number][] = [];
  const inbox = broker.newInbox();
  const replies = broker.subscribe(inbox, ({ data }) => {
    const reply = jsonIn(data);
    if (!isRecord(reply) || !isRecord(reply.running)) return;
    for (const [token, count] of Object.entries(reply.running))
      answers.push([token, Number(count) || 0]);
  });
  broker.tell(broker.subjects.under('control', 'queue'), ROLL_CALL, inbox);
  await sleep(ROLL_CALL_MILLISECONDS);
  replies.unsubscribe();
  return answers;
}

/** A count for each id that has a message or a worker. */
export async function takeCensus(streams: Streams): Promise<QueueCount[]> {
  const counts = new Map<string, QueueCount>();
  const countOf = (token: string): QueueCount => {
    const none = { id: textOf(token), waiting: 0, delayed: 0, running: 0, dead: 0, workers: 0 };
    if (!counts.has(token)) counts.set(token, none);
    return counts.get(token) ?? none;
  };
  const tally = async (kind: 'job' | 'group' | 'delayed' | 'dead'): Promise<void> => {
    const column = kind === 'job' || kind === 'group' ? 'waiting' : kind;
    for (const [subject, count] of Object.entries((await streams.find(kind))?.state.subjects ?? {}))
      countOf(tokenIn(subject))[column] += count;
  };
  const kinds = ['job', 'group', 'delayed', 'dead'] as const;
  const [answers] = await Promise.all([callRoll(streams), ...kinds.map(tally)]);
  for (const [token, running] of answers) {
    const count = countOf(token);
    count.workers++;
    count.running += running;
    count.waiting = Math.max(0, count.waiting - running);
  }
  return [...counts.values()].sort((a, b) => a.id.localeCompare(b.id, 'en', { numeric: true }));
}
