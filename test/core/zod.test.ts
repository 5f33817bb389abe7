import { MessageId, MessageType, Validate } from 'pigeonhole';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod/v3';
import { codeOf, start } from '../support/front';

async function dispatchThrough(schema, payload) {
  @MessageType
  class Echo {
    @MessageId(1) @Validate(schema) echo(value) {
      return value;
    }
  }
  const { front } = await start([Echo]);
  return front.dispatch(1, payload);
}

const FIELDS = ['defaultValue', 'type', 'check', 'transform', 'shape', 'def', '_zod', '_def'];
const text = (code) => z.string().refine(code);
const text3 = (code) => z3.string().refine(code);

const holders: [string, (code) => unknown, unknown][] = [
  ...FIELDS.flatMap((field): any => [
    [`a field named ${field}`, (code) => z.object({ [field]: text(code) }), { [field]: 'a' }],
    [`Zod 3's field ${field}`, (code) => z3.object({ [field]: text3(code) }), { [field]: 'a' }],
  ]),
  ['superRefine', (code) => z.string().superRefine(code), 'a'],
  ['check', (code) => z.string().check(code), 'a'],
  ['custom', (code) => z.custom(code), 'a'],
  ['a transform', (code) => z.string().transform(code), 'a'],
  ['preprocess', (code) => z.preprocess(code, z.string()), 'a'],
  ['a codec', (code) => z.codec(z.string(), z.string(), { decode: code, encode: String }), 'a'],
  ['a format', (code) => z.email().refine(code), 'a@example.com'],
  ['a property check', (code) => z.any().check(z.property('a', text(code))), { a: 'a' }],
  ['a lazy schema', (code) => z.lazy(() => text(code)), 'a'],
  ['a catchall', (code) => z.object({}).catchall(text(code)), { a: 'a' }],
  [
    'an extended object',
    (code) =>
      z
        .object({})
        .extend({ a: text(code) })
        .partial(),
    { a: 'a' },
  ],
  ['the rest of a tuple', (code) => z.tuple([z.number()], text(code)), [1, 'a']],
  ['a union', (code) => z.union([z.number(), text(code)]), 'a'],
  ['an intersection', (code) => z.string().and(text(code)), 'a'],
  ['a record', (code) => z.record(z.string(), text(code)), { a: 'a' }],
  ['a set', (code) => z.set(text(code)), new Set('a')],
  ['wrappers', (code) => text(code).nullable().default('b').readonly().array(), ['a']],
  ['zod/mini', (code) => mini.object({ a: mini.string().check(mini.refine(code)) }), { a: 'a' }],
  ["Zod 3's array", (code) => text3(code).brand('b').optional().array(), ['a']],
  ["Zod 3's pipe", (code) => z3.string().pipe(z3.string().transform(code)), 'a'],
];

test.each(holders)('async code in %s runs once, and may reject', async (_, holding, payload) => {
  const lookUp = jest.fn(() => Promise.reject(new Error('The database is down')));
  expect(codeOf(await dispatchThrough(holding(lookUp), payload))).toBe('INTERNAL');
  expect(lookUp).toHaveBeenCalledTimes(1);
});

const tree = z.object({
  get branches() {
    return z.array(tree).optional();
  },
});

test.each<[string, any]>([
  [
    'fields named like its own keys',
    z.object(Object.fromEntries(FIELDS.map((f) => [f, z.any().optional()]))),
  ],
  [
    'an enum with such keys',
    z.object({ a: z.enum({ type: 'custom', check: 'custom' }).optional() }),
  ],
  ['checks and formats', z.object({ a: z.email().trim().max(9), b: z.int().min(1) }).partial()],
  ['recursion', tree],
  ['zod/mini', mini.object({ a: mini.optional(mini.string().check(mini.minLength(1))) })],
  ['Zod 3', z3.object({ a: z3.string().min(1).array().default([]), b: z3.enum(['b']).nullish() })],
])('a plain object is parsed synchronously: %s', async (_, schema) => {
  const validate = jest.spyOn(schema['~standard'], 'validate');
  expect(codeOf(await dispatchThrough(schema, {}))).toBe('OK');
  expect(validate.mock.results).toEqual([{ type: 'return', value: { value: expect.anything() } }]);
});

test('a default is made only for a message that needs it', async () => {
  let made = 0;
  const schema = z.object({ serial: z.number().default(() => ++made) });
  expect((await dispatchThrough(schema, {})).unwrap()).toEqual({ serial: 1 });
});

describe.each<[string, (code) => any]>([
  ['refine', (code) => z.object({ a: text(code) })],
  [
    'superRefine',
    (code) =>
      z.object({
        a: z
          .string()
          .superRefine((value, context) => void (code(value) || context.addIssue('Invalid input'))),
      }),
  ],
  ['a transform', (code) => z.object({ a: z.string().transform(String).refine(code) })],
  ['preprocess', (code) => z.preprocess((value) => value, z.object({ a: text(code) }))],
  ['a lazy schema', (code) => z.lazy(() => z.object({ a: text(code) }))],
  ['zod/mini', (code) => mini.object({ a: mini.string().check(mini.refine(code)) })],
])('synchronous code in %s', (_, holding) => {
  test('keeps the message synchronous, so that none overtakes it', async () => {
    const ran = [];
    @MessageType
    class Bank {
      @MessageId('checked') @Validate(holding(() => true)) checked(value) {
        ran.push(value);
      }
      @MessageId('plain') plain() {
        ran.push('plain');
      }
    }
    const { front } = await start([Bank]);
    await Promise.all([front.dispatch('checked', { a: 'a' }), front.dispatch('plain')]);
    expect(ran).toEqual([{ a: 'a' }, 'plain']);
  });

  test("runs once for a bad payload, whose issues are Zod's own", async () => {
    const refuses = jest.fn(() => false);
    const response: any = await dispatchThrough(holding(refuses), { a: 'a' });
    const [{ path, message }] = holding(() => false).safeParse({ a: 'a' }).error.issues;
    expect([response.error.data, refuses.mock.calls.length]).toEqual([
      { issues: [{ path, message }] },
      1,
    ]);
  });
});

test('an async refusal has its own words, and the schema is left as it was', async () => {
  const schema = z.string().refine(async (name) => name !== 'ada', 'The name is taken');
  expect(((await dispatchThrough(schema, 'ada')) as any).error.message).toContain(
    'The name is taken',
  );
  expect(await schema.parseAsync('bob')).toBe('bob');
});
