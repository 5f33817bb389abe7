import { type } from 'arktype';
import { defineStage, Pipeline } from 'pigeonhole';
import { z } from 'zod';

class Animal {}
class Dog extends Animal {}

const stage = (name, input?, output?, more = {}): any =>
  defineStage({
    name,
    ...(input && { input }),
    ...(output && { output }),
    process: (value) => value,
    ...more,
  });

test('neighbours that cannot fit are refused when the pipeline is built, however it is', () => {
  const [text, number, loose] = [
    stage('text', String, String),
    stage('number', Number, Number),
    stage('loose'),
  ];
  const builds = [
    () => Pipeline.of(text).pipe(number),
    () => Pipeline.of(number).prepend(text),
    () => Pipeline.from([{ ...number, order: 1 }, text]),
    () => Pipeline.from([text, loose, number]).remove('loose'),
    () => Pipeline.from([text, loose]).insertAfter('text', number),
    () => Pipeline.from([loose, number]).insertBefore('loose', text).remove('loose'),
    () => Pipeline.from([text, stage('number')]).replace('number', number),
  ];
  for (const build of builds)
    expect(build).toThrow('stage 0 ("text") gives String, but stage 1 ("number") takes Number');
  expect(() => Pipeline.of(text).pipe(Pipeline.of(number) as any)).toThrow('takes Number');
  expect(() => Pipeline.from([text, stage('object', Object)])).toThrow('takes Object');
  expect(() => Pipeline.from([stage('dog', Dog, Dog), stage('date', Date)])).toThrow('gives Dog');
});

test('what cannot be decided then is checked as values pass', async () => {
  const narrowing = Pipeline.from([
    stage('any', Object, Animal),
    stage('dog', Dog, Dog),
    stage('wide', Animal),
  ]);
  expect(await narrowing.run(new Dog())).toBeInstanceOf(Dog);
  await expect(narrowing.run(new Animal())).rejects.toThrow(
    'stage 1 ("dog") failed: its input is of type Animal, but it declares Dog',
  );
  await expect(Pipeline.of(stage('liar', String, Number)).run('1')).rejects.toThrow(
    'its output is of type String',
  );
  const early = Pipeline.from([
    (value, context) => context.end(value),
    stage('last', String, Number),
  ]);
  await expect(early.run('1')).rejects.toThrow('its early result is of type String');
});

test.each([
  ['Zod', z.string().trim()],
  [
    'async Zod',
    z
      .string()
      .trim()
      .refine(async () => true),
  ],
  ['ArkType', type('string.trim')],
])('a schema of %s parses what passes', async (_, schema) => {
  const pipeline = Pipeline.of(stage('trim', schema, String));
  expect(await pipeline.run(' a ')).toBe('a');
  await expect(pipeline.run(5)).rejects.toThrow('its input does not fit its schema');
  await expect(pipeline.run(null)).rejects.toThrow('its input does not fit its schema');
});

test.each([[null], [undefined]])(
  '%p is refused unless that side is nullable or its schema allows it',
  async (absent) => {
    const run = (...definition: [any?, any?, any?]) =>
      Pipeline.of(stage('s', ...definition)).run(absent);
    await expect(run()).rejects.toThrow(`its input is ${absent}`);
    await expect(run(String, String, { nullable: 'output' })).rejects.toThrow(
      `its input is ${absent}`,
    );
    await expect(run(String, String, { nullable: 'input' })).rejects.toThrow(
      `its output is ${absent}`,
    );
    expect(await run(String, String, { nullable: true })).toBe(absent);
    expect(await run(z.string().nullish(), z.string().nullish())).toBe(absent);
  },
);

test('type and null errors are never retried', async () => {
  const process = jest.fn((value) => value);
  const pipeline = Pipeline.of(stage('s', String, Number, { process, nullable: 'input' })).retry({
    retries: 5,
    delay: 0,
    when: () => true,
  });
  for (const input of ['text', null])
    await expect(pipeline.run(input)).rejects.toThrow('its output');
  expect(process).toHaveBeenCalledTimes(2);
});

test('a bad definition is refused', () => {
  expect(() => stage('')).toThrow('needs a name');
  expect(() => stage('s', 'string')).toThrow('a constructor or a Standard Schema as input');
  expect(() => stage('s', String, String, { nullable: 'yes' })).toThrow('as nullable');
});
