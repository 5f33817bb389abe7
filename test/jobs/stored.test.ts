import { Job, Schedule } from 'pigeonhole';
import { start } from '../support/front';
import { A, counterWith, valueOf } from '../support/keyed';
import { collect } from '../support/nats';
import { restored, RICH } from '../support/samples';
import { describeOn, jobsOf, SQL } from '../support/stores';
import { until } from '../support/waiting';

describeOn(SQL, (kind) => {
  test('a store of version 1 opens whole', async () => {
    const ran = [];
    const note = (payload, { id, meta, job, attempt }) =>
      void ran.push([id, payload, meta, job.key, job.group, attempt]);
    const handlers = {
      7: note,
      step: note,
      held: note,
      report: [Schedule('0 3 1 1 *', { zone: 'Europe/Berlin' }), note],
      text: [Job({ rate: { limit: 9, per: 60_000 } }), note],
    };
    const { front, errors } = await start([jobsOf(handlers), counterWith()], {
      store: await restored(kind, __dirname, 1),
    });
    const { jobs } = front;
    expect(await jobs.get(1)).toEqual({ id: 'text', state: 'done', attempts: 1, value: RICH });
    expect(await jobs.enqueue('text', 0, { key: 'sent' })).toEqual({
      sequence: 1,
      duplicate: true,
    });
    expect(await collect(jobs.deadLetters())).toMatchObject([
      { sequence: 2, id: 'step', payload: 'doomed', group: 'g', attempts: 1, thrown: 'No paper' },
    ]);
    await jobs.requeue(2);
    await jobs.drain({ ahead: 3650 * 86_400_000, concurrency: 1 });
    expect(
      ran.filter(([id]) => id === 'step').map(([, name, , , , attempt]) => `${name} ${attempt}`),
    ).toEqual(['failing 2', 'behind 1', 'doomed 1']);
    expect(ran.filter(([id]) => id !== 'step').sort()).toEqual(
      [
        ['7', RICH, { lang: 'en' }, 'k'.repeat(300), undefined, 1],
        ['7', 'late', {}, undefined, undefined, 1],
        ['held', undefined, {}, undefined, undefined, 2],
      ].sort(),
    );
    await jobs.work();
    await until(() => ran.some(([id]) => id === 'report'));
    expect([await valueOf(front.dispatch('add', A)), errors]).toEqual([1, []]);
  });
});
