import { setTimeout as sleep } from 'node:timers/promises';
import { entry } from '../../../core/entry';
import { inOrderOfIds, noJobs, type QueueCount } from '../../../core/store/jobs';
import { isRecord } from '../../../wire/json';
import { jsonIn } from '../envelope';
import { textOf, tokenIn } from '../subjects';
import type { Streams } from './streams';

export const ROLL_CALL = 'census';
const ROLL_CALL_MILLISECONDS = 500;

/** A worker's answer: how many messages it runs, for the token of each of its ids. */
export function censusReply(running: Map<string, number>): string {
  return JSON.stringify({ v: 1, running: Object.fromEntries(running) });
}

/** The broker cannot tell a running message from one that waits for a retry, so workers are asked. */
export async function callRoll({ broker }: Streams): Promise<[token: string, running: number][]> {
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

async function ageOfOldest(
  { manager, broker }: Streams,
  kind: 'job' | 'group',
  token: string,
): Promise<number> {
  const { subjects } = broker;
  const request = {
    seq: 1,
    next_by_subj: kind === 'job' ? subjects.under(kind, token) : subjects.under(kind, '*', token),
  };
  const oldest = await manager.streams.getMessage(subjects.stream(kind), request);
  return oldest ? Math.max(0, Date.now() - oldest.time.getTime()) : 0;
}

/** A count for each id that has a message or a worker. */
export async function takeCensus(streams: Streams): Promise<QueueCount[]> {
  const counts = new Map<string, QueueCount>();
  const countOf = (token: string): QueueCount => entry(counts, token, () => noJobs(textOf(token)));
  const tally = async (kind: 'job' | 'group' | 'delayed' | 'dead'): Promise<void> => {
    const column = kind === 'job' || kind === 'group' ? 'waiting' : kind;
    const subjects = Object.entries((await streams.find(kind))?.state.subjects ?? {});
    for (const [subject, count] of subjects) countOf(tokenIn(subject))[column] += count;
    if (kind !== 'job' && kind !== 'group') return;
    for (const token of new Set(subjects.map(([subject]) => tokenIn(subject)))) {
      const age = await ageOfOldest(streams, kind, token);
      countOf(token).oldest = Math.max(countOf(token).oldest, age);
    }
  };
  const kinds = ['job', 'group', 'delayed', 'dead'] as const;
  const [answers] = await Promise.all([callRoll(streams), ...kinds.map(tally)]);
  for (const [token, running] of answers) {
    const count = countOf(token);
    count.workers++;
    count.running += running;
    count.waiting = Math.max(0, count.waiting - running);
  }
  for (const count of counts.values()) if (count.waiting === 0) count.oldest = 0;
  return inOrderOfIds([...counts.values()]);
}
