import { bulkhead } from 'cockatiel';
import { MessageId, MessageType, Policy, Retry, Serial, Timeout } from 'pigeonhole';
import { start } from '../support/front';
import { valuesOf } from '../support/streams';

/** The payload is the handler's body. */
@MessageType
class Desk {
  @MessageId('plain') plain(body, context) {
    return body(context);
  }
  @MessageId('guarded')
  @Serial()
  @Retry({ retries: 1, delay: 0 })
  @Policy(bulkhead(1))
  @Timeout(60_000)
  async guarded(body, context) {
    if (context.attempt === 1) throw new Error('bug');
    return body(context);
  }
}

test('a context has the documented members, and no others', async () => {
  const { front } = await start([Desk]);
  const context = (await front.dispatch('plain', (given) => given)).unwrap();
  const names = [context, Object.getPrototypeOf(context)].flatMap(Object.getOwnPropertyNames);
  expect(names.toSorted().join(' ')).toBe(
    'attempt connection constructor dispatcher forget id job jobs meta payload rooms route session signal state',
  );
});

test.each([
  'user',
  'job',
  'jobs',
  'target',
  'parent',
  'running',
  'stopped',
  'fail',
  'connection',
  'rooms',
])("a hook's field named %s is the user's, in every attempt", async (name) => {
  const before = (context) => void (context[name] = 'mine');
  const { front, errors } = await start([Desk], { hooks: [{ before }] });
  const read = (context) => context[name];
  async function* items(context) {
    yield read(context);
  }
  for (const id of ['plain', 'guarded']) {
    expect((await front.dispatch(id, read)).unwrap()).toBe('mine');
    expect(await valuesOf(front.stream(id, items))).toEqual(['mine']);
  }
  expect(errors).toEqual([]);
});

test('so is a getter, and a field under a symbol', async () => {
  const [mark, reads] = [Symbol('mark'), jest.fn(() => 'lazy')];
  const before = (context) => {
    Object.defineProperty(context, 'user', { get: reads });
    context[mark] = 'marked';
  };
  const { front } = await start([Desk], { hooks: [{ before }] });
  const response = await front.dispatch('guarded', (context) => [context.user, context[mark]]);
  expect([response.unwrap(), reads.mock.calls.length]).toEqual([['lazy', 'marked'], 1]);
});

describe('the option attempt', () => {
  const body = ({ attempt }) => attempt;

  test('is what the handler sees, and a retry counts on from it', async () => {
    const { front, errors } = await start([Desk]);
    expect([
      (await front.dispatch('plain', body, { attempt: 3 })).unwrap(),
      (await front.dispatch('guarded', body, { attempt: 1 })).unwrap(),
      (
        await front.dispatchAll([{ id: 'plain', payload: body }], { attempt: 4, concurrency: 1 })
      )[0].unwrap(),
      await valuesOf(front.stream('plain', body, { attempt: 5 })),
      errors,
    ]).toEqual([3, 2, 4, [5], []]);
  });

  test('is 1, with a warning, if it is no count', async () => {
    const { front, errors } = await start([Desk]);
    for (const attempt of [0, 1.5, '2'] as any[]) {
      expect((await front.dispatch('plain', body, { attempt })).unwrap()).toBe(1);
    }
    expect(errors.map(String)).toEqual([expect.stringContaining('no whole number from 1 up')]);
  });

  test('is not for a nested message, which says so', async () => {
    const { front, errors } = await start([Desk]);
    const nested = ({ dispatcher }) => dispatcher.dispatch('plain', body, { attempt: 2 });
    expect((await front.dispatch('plain', nested, { attempt: 3 })).unwrap()).toBe(1);
    expect(errors.map(String)).toEqual([expect.stringContaining('has no option "attempt"')]);
  });
});
