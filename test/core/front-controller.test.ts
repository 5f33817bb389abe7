import { getEventListeners } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { failure, FrontController, MessageError, MessageId, MessageType } from 'pigeonhole';
import { codeOf, start } from '../support/front';
import { aborted, gate, sleep, until } from '../support/waiting';

let disposed = 0;
beforeEach(() => (disposed = 0));

@MessageType
class Runner {
  /** The payload is the handler's body. */
  @MessageId('run') run(body, context) {
    return body(context);
  }
  [Symbol.dispose]() {
    disposed++;
  }
}

test.each([[undefined], [null], [false], [0], ['']])('%p is a good result', async (value) => {
  const { front } = await start([Runner]);
  expect(await front.dispatch('run', () => value)).toEqual({ ok: true, value });
  expect(await front.dispatch('run', async () => value)).toEqual({ ok: true, value });
});

test('a refusal reaches the caller as it is, thrown or returned', async () => {
  const refusal = new MessageError('OUT_OF_STOCK', 'Only 2 left', { left: 2 });
  const { front, errors } = await start([Runner]);
  for (const body of [() => Promise.reject(refusal), () => failure(refusal)]) {
    expect(((await front.dispatch('run', body)) as any).error).toBe(refusal);
  }
  expect(errors).toEqual([]);
});

test('anything else becomes INTERNAL, keeps its cause and goes to onError', async () => {
  const [bug, onError] = [new Error('secret'), jest.fn()];
  const { front } = await start([Runner], { onError });
  const response: any = await front.dispatch('run', () => Promise.reject(bug));
  expect(response.error.cause).toBe(bug);
  expect(JSON.stringify(response)).toBe(
    '{"ok":false,"error":{"code":"INTERNAL","message":"Internal error"}}',
  );
  expect(onError.mock.calls).toMatchObject([[bug, { id: 'run' }]]);
});

test('a further message carries the session and the meta, but not the state', async () => {
  const { front } = await start([Runner]);
  const [meta, session]: any = [{ user: 'ada', step: '1' }, { name: 'one' }];
  const inner = (context) => [context.meta, context.session, context.state];
  const outer = (context) => {
    context.state.mine = context.meta.added = 'yes';
    return context.dispatcher.dispatch('run', inner, { meta: { step: '2' } });
  };
  expect((await front.dispatch('run', outer, { meta, session })).unwrap()).toEqual([
    { user: 'ada', step: '2', added: 'yes' },
    session,
    {},
  ]);
  expect(meta).toEqual({ user: 'ada', step: '1' });
});

test('dispatchAll answers in order, within its concurrency, and a failure stops no other', async () => {
  const { front } = await start([Runner]);
  for (const concurrency of [undefined, 3]) {
    let [running, most] = [0, 0];
    const messages: any = [5, 1, 4, 2, 3].map((number) => ({
      id: 'run',
      payload: async () => {
        most = Math.max(most, ++running);
        await sleep(number);
        running--;
        return number;
      },
    }));
    const responses = await front.dispatchAll([{ id: 'other' }, null, ...messages], {
      concurrency,
    });
    expect(responses.map((each: any) => each.value ?? each.error.code)).toEqual([
      'UNKNOWN_MESSAGE',
      'UNKNOWN_MESSAGE',
      5,
      1,
      4,
      2,
      3,
    ]);
    expect(most).toBe(concurrency ?? 1);
  }
  await expect(front.dispatchAll([], { concurrency: 0 })).rejects.toThrow('concurrency is 0');
});

describe('signal', () => {
  test('one that has aborted gives CANCELLED, and the handler does not run', async () => {
    const { front } = await start([Runner]);
    const body = jest.fn();
    expect(codeOf(await front.dispatch('run', body, { signal: AbortSignal.abort() }))).toBe(
      'CANCELLED',
    );
    expect(body).not.toHaveBeenCalled();
  });

  test('answers at once when the handler ignores it, and after hooks see that answer once', async () => {
    const [work, caller, seen] = [gate(), new AbortController(), []];
    const { front, errors } = await start([Runner], {
      hooks: [{ after: (_, response) => seen.push(codeOf(response)) }],
    });
    let signal;
    const answer = front.dispatch('run', (context) => ((signal = context.signal), work.opened), {
      signal: caller.signal,
    });
    caller.abort('my reason');
    expect(codeOf(await answer)).toBe('CANCELLED');
    expect(signal.reason).toBe('my reason');
    const closing = front.close();
    await sleep(10);
    expect(disposed).toBe(0);
    work.open();
    await closing;
    expect([seen, errors, disposed]).toEqual([['CANCELLED'], [], 1]);
  });

  test('a handler that heeds it is not reported, and none starts after it', async () => {
    const [caller, hook, body] = [new AbortController(), gate(), jest.fn()];
    const { front, errors } = await start([Runner], {
      hooks: [{ before: (context) => context.payload === body && hook.opened }],
    });
    const heeding = ({ signal }) => delay(60_000, undefined, { signal });
    const answers = [heeding, body].map((each) =>
      front.dispatch('run', each, { signal: caller.signal }),
    );
    caller.abort();
    hook.open();
    expect((await Promise.all(answers)).map(codeOf)).toEqual(['CANCELLED', 'CANCELLED']);
    await front.close();
    expect([errors, body.mock.calls]).toEqual([[], []]);
  });

  test('many messages share one listener on it, and leave none', async () => {
    const { front } = await start([Runner]);
    const [{ signal }, work] = [new AbortController(), gate()];
    const answers = Array.from({ length: 50 }, () =>
      front.dispatch('run', () => work.opened, { signal }),
    );
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    work.open();
    await Promise.all(answers);
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  });
});

describe('close', () => {
  test('refuses new messages, lets running ones finish and send more, then disposes once', async () => {
    const front = await FrontController.create({ controllers: [Runner] });
    const work = gate();
    const running = front.dispatch('run', (context) =>
      work.opened.then(() => context.dispatcher.dispatch('run', () => disposed)),
    );
    const closings = [front.close(), front.close()];
    expect(codeOf(await front.dispatch('run', () => 1))).toBe('UNAVAILABLE');
    expect((await front.publish('run')).map(codeOf)).toEqual(['UNAVAILABLE']);
    await sleep(5);
    work.open();
    await Promise.all(closings);
    expect([(await running).unwrap(), disposed]).toEqual([0, 1]);
  });

  test('past its timeout aborts what runs, but disposes only when that has ended', async () => {
    const { front } = await start([Runner]);
    const work = gate();
    const running = front.dispatch('run', ({ signal }) => aborted(signal).then(() => work.opened));
    await front.close({ timeout: 5 });
    expect(disposed).toBe(0);
    work.open();
    expect(codeOf(await running)).toBe('CANCELLED');
    await until(() => disposed === 1);
  });

  test('called by a handler, disposes nothing under it', async () => {
    const { front } = await start([Runner]);
    const body = async ({ dispatcher }) => {
      void dispatcher.close();
      await sleep(5);
      return disposed;
    };
    expect((await front.dispatch('run', body)).unwrap()).toBe(0);
    await until(() => disposed === 1);
  });

  test('waits for a handler that an around hook did not wait for', async () => {
    const work = gate();
    const { front } = await start([Runner], {
      hooks: [{ around: (_, next) => (next(), failure('ACCEPTED')) }],
    });
    expect(codeOf(await front.dispatch('run', () => work.opened))).toBe('ACCEPTED');
    const closing = front.close();
    await sleep(10);
    expect(disposed).toBe(0);
    work.open();
    await closing;
    expect(disposed).toBe(1);
  });
});
