import { Job, Retry } from 'pigeonhole';
import { postgresStore } from 'pigeonhole/postgres';
import { codeOf, start } from '../support/front';
import { A, counterWith, keyedStore, valueOf } from '../support/keyed';
import { numbersTo } from '../support/nats';
import { relayTo } from '../support/relay';
import { describeOn, poolTo, query, SQL } from '../support/stores';
import { gate, until } from '../support/waiting';

describeOn(['Postgres'], (kind) => {
  /** A front controller whose next commit of state loses its question or its answer. */
  async function cutOff(lost, handlers) {
    const place = await keyedStore(kind);
    let stage = 'waiting';
    const swallow = () => ((stage = 'over'), setImmediate(relay.drop), Buffer.alloc(0));
    const isCommit = (chunk) => stage === 'waiting' && chunk.includes('excluded.fields');
    const relay = await relayTo(
      place.server.url,
      (chunk) =>
        !isCommit(chunk) ? chunk : lost === 'question' ? swallow() : ((stage = 'sent'), chunk),
      (chunk) => (stage === 'sent' && chunk.includes('INSERT 0 1') ? swallow() : chunk),
    );
    const store = postgresStore(relay.url, { schema: place.schema });
    return {
      ...place,
      ...(await start([counterWith(handlers)], { store })),
      wasCut: () => stage === 'over',
    };
  }

  describe.each([
    ['question', 0],
    ['answer', 1],
  ])('a commit that loses its %s', (lost, saved) => {
    test('is answered as unknown, is not retried, pushes nothing and leaves its key usable', async () => {
      const connection: any = { notify: jest.fn() };
      function go(_, context) {
        context.connection.notify('changed', ++this.count);
      }
      const { front, errors } = await cutOff(lost, {
        go: [Retry({ retries: 3, when: () => true }), go],
      });
      const [response, next] = await Promise.all([
        front.dispatch('go', A, { connection }),
        front.dispatch('read', A),
      ]);
      expect(response).toMatchObject({ error: { code: 'TIMEOUT', data: { outcome: 'unknown' } } });
      expect(next.ok ? next.value : await valueOf(front.dispatch('read', A))).toBe(saved);
      expect(connection.notify).not.toHaveBeenCalled();
      expect(errors[0].message).toContain('may or may not be stored');
    });

    test('lets its job count once, and costs it no attempt', async () => {
      async function go(_, { jobs }) {
        await jobs.enqueue('after', ++this.count);
      }
      const { front, jobs, states, wasCut } = await cutOff(lost, {
        go: [Job({ maxAttempts: 1 }), go],
      });
      const { sequence } = await jobs.enqueue('go', A);
      const worker = await front.jobs.work({ delay: 1 });
      await until(async () => wasCut() && (await jobs.get(sequence)).state === 'done');
      await worker.close();
      expect([await states(), await jobs.counts()]).toMatchObject([
        { a: { count: 1 } },
        [{ id: 'after', waiting: 1 }],
      ]);
    });
  });

  test('a connection that drops as the key is asked for leaves no doubt', async () => {
    const place = await keyedStore(kind);
    let isCut = false;
    const cut = (chunk) =>
      isCut || !chunk.includes('.leases (name, key, holder')
        ? chunk
        : ((isCut = true), relay.drop(), '');
    const relay = await relayTo(place.server.url, cut);
    const { front } = await start([counterWith()], {
      store: postgresStore(relay.url, { schema: place.schema }),
    });
    expect(codeOf(await front.dispatch('add', A))).toBe('UNAVAILABLE');
    expect(await valueOf(front.dispatch('add', A))).toBe(1);
  });

  test('a key that is always in a commit has its lease renewed', async () => {
    const place = await keyedStore(kind);
    const [{ front }, pool] = [await place.open([counterWith()]), poolTo(place.server.url)];
    // Only a commit has states to write, so this tells its renewals from the timer's.
    await pool.query(`CREATE TABLE ${place.schema}.seen AS SELECT 0::bigint AS wake;
      CREATE FUNCTION ${place.schema}.see() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO ${place.schema}.seen SELECT wake FROM ${place.schema}.leases WHERE xmin = pg_current_xact_id()::xid;
        PERFORM pg_sleep(0.02); RETURN NULL; END $$;
      CREATE TRIGGER see AFTER UPDATE ON ${place.schema}.states FOR EACH ROW EXECUTE FUNCTION ${place.schema}.see()`);
    const answers = await Promise.all(numbersTo(100).map(() => front.dispatch('add', A)));
    expect(await valueOf(answers.at(-1))).toBe(100);
    expect(await query(place, 'SELECT 1 FROM @seen WHERE wake > 0')).not.toEqual([]);
  });

  test('while Postgres is away, a message is refused without a word of where it is', async () => {
    const place = await keyedStore(kind);
    const { front, errors } = await place.open([counterWith()]);
    await place.server.stop();
    const response = await front.dispatch('add', A).finally(place.server.startAgain);
    expect(response).toMatchObject({
      error: { code: 'UNAVAILABLE', message: 'The store is not available' },
    });
    expect(errors[0].message).toContain('Postgres failed at');
    expect(await valueOf(front.dispatch('add', A))).toBe(1);
  });
});

describeOn(SQL, (kind) => {
  test('a slow handler keeps its key, and others give up after 30 s, which costs a job no attempt', async () => {
    const [place, started, end] = [await keyedStore(kind), gate(), gate()];
    const Counter = counterWith({
      async hold() {
        started.open();
        await end.opened;
        return (this.count += 100);
      },
    });
    const [slow, other] = [
      (await place.open([Counter])).front,
      (await place.open([Counter])).front,
    ];
    const held = slow.dispatch('hold', A);
    await started.opened;
    const codes = [];
    other.use({ after: (_, response) => void codes.push(codeOf(response)) });
    const { sequence } = await place.jobs.enqueue('add', A);
    await other.jobs.work({ maxAttempts: 1 });
    expect(
      (await Promise.all([slow, other].map((each) => each.dispatch('add', A)))).map(codeOf),
    ).toEqual(['OVERLOADED', 'OVERLOADED']);
    await until(() => codes.length === 2);
    end.open();
    await until(async () => (await place.jobs.get(sequence)).state === 'done');
    expect([await valueOf(held), await place.jobs.get(sequence)]).toMatchObject([
      100,
      { attempts: 1, value: 101 },
    ]);
  }, 90_000);

  test('the leases that dead processes have left are swept', async () => {
    const place = await keyedStore(kind);
    await query(
      place,
      `INSERT INTO @leases (name, key, holder, wake) VALUES ('"gone"', '"a"', 1, 0) RETURNING 1`,
    );
    await valueOf((await place.open([counterWith()])).front.dispatch('add', A));
    expect(await place.leases()).toEqual([]);
  });
});
