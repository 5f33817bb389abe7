import fc from 'fast-check';
import { MessageId, MessageType } from 'pigeonhole';
import { codeOf, start } from '../support/front';
import { check } from '../support/seeded';

function controllerFor(id) {
  @MessageType
  class Only {
    @MessageId(id) handle(_, context) {
      return context.id;
    }
  }
  return Only;
}

const lookalikes = fc.constantFrom(
  100,
  '100',
  '0100',
  '1e2',
  '100.0',
  ' 100',
  0,
  '0',
  '-0',
  -1,
  '-1',
  'toString',
  'NaN',
);
const anyId = fc.oneof(
  lookalikes,
  fc.maxSafeInteger(),
  fc.string({ minLength: 1, unit: 'binary' }),
);

test('two ids meet exactly when they are spelt alike', () =>
  check(
    fc.asyncProperty(anyId, anyId, async (registered, sent) => {
      const { front } = await start([controllerFor(registered)]);
      expect(await front.dispatch(String(registered))).toEqual({ ok: true, value: registered });
      expect(codeOf(await front.dispatch(sent))).toBe(
        String(sent) === String(registered) ? 'OK' : 'UNKNOWN_MESSAGE',
      );
    }),
    400,
  ));

test('an id of any other type is unknown, even with a fallback', async () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const { front, errors } = await start([controllerFor('1.5'), controllerFor(1)], {
    fallback: () => 'fell back',
  });
  const ids = [
    undefined,
    null,
    true,
    1.5,
    NaN,
    2 ** 53,
    '',
    1n,
    Symbol('1'),
    [1],
    { id: 1 },
    Object.create(null),
    () => 1,
    proxy,
  ];
  for (const id of ids) expect(codeOf(await front.dispatch(id))).toBe('UNKNOWN_MESSAGE');
  expect((await front.dispatch('other')).unwrap()).toBe('fell back');
  expect(errors).toEqual([]);
});

test('an unknown id captures no stack trace until it is thrown', async () => {
  const { front } = await start([]);
  const response: any = await front.dispatch(7);
  expect(response.error).toBeInstanceOf(Error);
  expect(response.error.stack).toBeUndefined();
  expect(() => response.unwrap()).toThrow('No handler for the id 7');
  expect(response.error.stack).toContain('ids.test.ts');
});
