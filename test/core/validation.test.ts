import { type } from 'arktype';
import { defineMessage, MessageId, MessageType, Validate } from 'pigeonhole';
import * as v from 'valibot';
import { z } from 'zod';
import { codeOf, start } from '../support/front';

function echoing(...decorate) {
  const [id = 1, ...validators] = decorate;
  @MessageType
  class Echo {
    @MessageId(id) @Validate(...validators) echo(payload) {
      return payload;
    }
  }
  return start([Echo]);
}

describe.each([
  ['Zod', z.object({ name: z.string().trim(), scores: z.array(z.number()) })],
  ['Valibot', v.object({ name: v.pipe(v.string(), v.trim()), scores: v.array(v.number()) })],
  ['ArkType', type({ name: 'string.trim', scores: 'number[]' })],
])('%s', (_, schema: any) => {
  test.each([
    ['@Validate', () => echoing(1, schema)],
    ['a definition', () => echoing(defineMessage(1, { input: schema }))],
  ])(
    '%s hands the handler the parsed value, or lists the issues as plain data',
    async (_, starting) => {
      const { front, errors } = await starting();
      expect((await front.dispatch(1, { name: ' ada ', scores: [1] })).unwrap()).toEqual({
        name: 'ada',
        scores: [1],
      });
      const { error }: any = await front.dispatch(1, { name: 5, scores: [1, 'two'] });
      expect(error.code).toBe('INVALID_PAYLOAD');
      expect(error.message).toMatch(/^Invalid payload: name: .+ \(and 1 more\)$/);
      expect(error.data).toStrictEqual({
        issues: [
          { path: ['name'], message: expect.any(String) },
          { path: ['scores', 1], message: expect.any(String) },
        ],
      });
      expect([error.stack, errors]).toEqual([undefined, []]);
    },
  );

  test('an output schema parses the result, and a result that does not fit is INTERNAL', async () => {
    const { front, errors } = await echoing(defineMessage(1, { output: schema }));
    expect((await front.dispatch(1, { name: ' ada ', scores: [] })).unwrap()).toEqual({
      name: 'ada',
      scores: [],
    });
    expect(codeOf(await front.dispatch(1, { scores: [] }))).toBe('INTERNAL');
    expect(errors[0].message).toContain("does not fit its definition's output: name");
  });
});

test.each([
  ['Zod', z.string().refine(async (name) => name !== 'taken')],
  [
    'Valibot',
    v.pipeAsync(
      v.string(),
      v.checkAsync(async (name) => name !== 'taken'),
    ),
  ],
])('an async %s schema is awaited', async (_, schema) => {
  const { front } = await echoing(defineMessage(1, { input: schema, output: schema }));
  expect((await front.dispatch(1, 'free')).unwrap()).toBe('free');
  expect(codeOf(await front.dispatch(1, 'taken'))).toBe('INVALID_PAYLOAD');
});

test('rules run once the schemas have passed, and are reported together', async () => {
  const odd = jest.fn((number) => (number % 2 ? 'is odd' : undefined));
  const large = async (number) => (number > 9 ? 'is large' : undefined);
  const { front } = await echoing(1, odd, z.string().transform(Number), large, z.number());
  expect(codeOf(await front.dispatch(1, 11))).toBe('INVALID_PAYLOAD');
  expect(odd).not.toHaveBeenCalled();
  expect(await front.dispatch(1, '11')).toMatchObject({
    error: {
      data: {
        issues: [
          { path: [], message: 'is odd' },
          { path: [], message: 'is large' },
        ],
      },
    },
  });
  expect((await front.dispatch(1, '2')).unwrap()).toBe(2);
});

test('a rule that returns a boolean lets nothing through', async () => {
  const { front, errors } = await echoing(1, (payload) => payload);
  expect(
    (
      await front.dispatchAll([
        { id: 1, payload: true },
        { id: 1, payload: false },
      ])
    ).map(codeOf),
  ).toEqual(['INTERNAL', 'INTERNAL']);
  expect(errors[1].message).toContain('A rule returned false');
});

test('at most 100 issues are listed', async () => {
  const { front } = await echoing(1, z.array(z.number()));
  const { error }: any = await front.dispatch(1, Array(5000).fill('x'));
  expect(error.data.issues).toHaveLength(100);
});

test('a schema in the wrong place of a definition is refused, not dropped', () => {
  for (const misplaced of [z.string(), { schema: z.string() }] as any) {
    expect(() => defineMessage(1, misplaced)).toThrow('{ input, output }');
  }
});
