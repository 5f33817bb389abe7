import { Readable } from 'node:stream';
import fc from 'fast-check';
// A pipe cannot be made to cut its bytes at chosen places, so these tests reach inside.
import { changedNumber } from '../../src/cli/records/changed-number';
import { readRecords } from '../../src/cli/records/read-records';
import { check, cut } from '../support/seeded';

const places = fc.array(fc.nat(), { maxLength: 20 });
const records = fc
  .array(
    fc.record({ id: fc.nat(), payload: fc.jsonValue({ maxDepth: 3, stringUnit: 'binary' }) }),
    { maxLength: 6 },
  )
  .map((each) => JSON.parse(JSON.stringify(each)));

async function read(bytes, at, limits = { maxBytes: 1e6, maxDepth: 100 }) {
  const all = [];
  for await (const some of readRecords(Readable.from(cut(Buffer.from(bytes), at)), limits))
    all.push(...some);
  return all;
}

const LAYOUTS = [
  (values) => values.map((each) => `${JSON.stringify(each)}\n`).join(''),
  (values) => values.map((each) => JSON.stringify(each, null, 2)).join('\n\n'),
  (values) => values.map((each) => JSON.stringify(each, null, 1).replace(/^ +/gm, '')).join('\n'),
  (values) => JSON.stringify(values),
  (values) => JSON.stringify(values, null, '\t'),
];
const ENCODINGS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
];

test('any layout, encoding and line end, cut anywhere, gives the same records', () =>
  check(
    fc.asyncProperty(
      records,
      fc.constantFrom(...LAYOUTS),
      fc.constantFrom(...ENCODINGS),
      fc.constantFrom('\n', '\r\n', '\r'),
      places,
      async (values, lay, encode, end, at) => {
        const found = await read(encode(lay(values).replaceAll('\n', end)), at);
        expect(found.map((each) => each.problem ?? each.value)).toEqual(values);
      },
    ),
    500,
  ));

test('a line cut short at any place spoils no other', () =>
  check(
    fc.asyncProperty(
      records,
      fc.array(fc.option(fc.nat()), { minLength: 6 }),
      places,
      async (values, cuts, at) => {
        const texts = values.map((each, index) => {
          const text = [...JSON.stringify(each)];
          return text
            .slice(
              0,
              cuts[index] === null || cuts[index] % 2
                ? undefined
                : 1 + (cuts[index] % (text.length - 1)),
            )
            .join('');
        });
        const found = await read(texts.join('\n'), at);
        const isWhole = (index) => texts[index] === JSON.stringify(values[index]);
        expect(found.map(({ line, value }) => [line, value])).toEqual(
          values.map((each, index) => [index + 1, isWhole(index) ? each : undefined]),
        );
      },
    ),
    1000,
  ));

test('whatever the text, where it is cut changes nothing', () => {
  const unit = fc.constantFrom(...'{}[]",:\\ \n\r1é🐦/*#', '/*', '*/', '{"id":1}', '{"id":1}\n');
  const limits = { maxBytes: 30, maxDepth: 3 };
  return check(
    fc.asyncProperty(fc.string({ unit, maxLength: 60, size: 'max' }), places, async (text, at) => {
      expect(await read(text, at, limits)).toEqual(await read(text, [], limits));
    }),
    1000,
  );
});

test('comments hide just what they enclose, wherever the text is cut', () => {
  const hide = fc.constantFrom(
    (text) => `// ${text}\n`,
    (text) => `  # ${text}\r\n`,
    (text) => `/* ${text} */`,
    (text) => `/**\n${text}\n/* a 5" disk, in src/*.ts */\n${text}\n*/\n`,
  );
  const marks = fc.string({ unit: fc.constantFrom('/*', '*/', '//', '#', '"', '\\', '{') });
  const entries = fc.array(fc.tuple(marks, fc.option(hide)));
  return check(
    fc.asyncProperty(entries, fc.boolean(), places, async (all, isArray, at) => {
      const texts = all.map(([payload, comment]) => {
        const text = JSON.stringify({ id: 1, payload }) + (isArray ? ',' : '');
        return comment ? comment(text) : `${text}\n`;
      });
      const found = await read(isArray ? `[${texts.join('')}]` : texts.join(''), at);
      expect(found.map((each) => each.problem ?? each.value.payload)).toEqual(
        all.filter(([, comment]) => !comment).map(([payload]) => payload),
      );
    }),
    500,
  );
});

test('a number is called changed just when its digits would be', () =>
  check(
    fc.property(
      fc.bigInt(-(10n ** 20n), 10n ** 20n),
      fc.double({ noNaN: true, noDefaultInfinity: true }),
      (whole, double) => {
        expect(changedNumber(`{"\\"${whole}":${whole}}`)?.isWhole).toBe(
          String(Number(whole)) === String(whole) ? undefined : true,
        );
        expect(changedNumber(`["${whole}",${double},${double.toExponential(16)}]`)).toBeUndefined();
      },
    ),
    1000,
  ));
