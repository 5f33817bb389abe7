import { execFileSync } from 'node:child_process';
import { openrpcDocument as metaSchema } from '@open-rpc/meta-schema';
import Ajv from 'ajv';
import { scope, type } from 'arktype';
import { defineMessage, Internal, MessageId, MessageListener, MessageType } from 'pigeonhole';
import { openRpcDocument } from 'pigeonhole/server';
import * as v from 'valibot';
import { z } from 'zod';
import { start } from '../support/front';
import { post, request, served } from '../support/wire';

const tree = z.object({
  note: z.string().optional(),
  get branches() {
    return z.array(tree);
  },
});

@MessageType
class Described {
  @MessageId(defineMessage(1, { input: tree, output: z.number() }))
  @MessageId(defineMessage('ark', { input: type({ name: 'string' }) }))
  @MessageId(defineMessage('no JSON Schema', { input: v.string(), output: z.date() }))
  @MessageId(defineMessage('text', { input: z.string() }))
  @MessageListener('event')
  handle(): any {}
}

/** The meta-schema refers to JSON Schema's own by an address, for which draft 7 stands in. */
function validator() {
  const text = JSON.stringify({ ...metaSchema, $schema: undefined })
    .replace(/https:\/\/meta\.json-schema\.tools\/?#\/definitions\/JSONSchemaObject/g, 'DRAFT#')
    .replace(/https:\/\/meta\.json-schema\.tools\/?/g, 'DRAFT')
    .replaceAll('DRAFT', 'http://json-schema.org/draft-07/schema');
  return new Ajv({ strict: false, validateFormats: false }).compile(JSON.parse(text));
}

test('rpc.discover gives a document that fits the OpenRPC meta-schema', async () => {
  const info = { title: 'Shop', version: '2.0.0' };
  const { url, front } = await served('http', { discover: info }, [Described]);
  const document = (await post(url, request(1, 'rpc.discover'))).body.result;
  expect(document).toEqual(openRpcDocument(front, info));

  const validate = validator();
  expect([validate(document), validate.errors]).toEqual([true, null]);
  expect(validate({ ...document, methods: [{ name: 'no params' }] })).toBe(false);
  expect(document).toMatchObject({
    info,
    components: { schemas: { payload0: { type: 'object' } } },
  });
  expect(document.methods).toMatchObject([
    {
      name: '1',
      params: [
        {
          name: 'branches',
          required: true,
          schema: { items: { $ref: '#/components/schemas/payload0' } },
        },
        { name: 'note', required: false },
      ],
      result: { schema: { type: 'number' } },
    },
    { name: 'ark', params: [{ name: 'name', schema: { type: 'string' } }] },
    { name: 'no JSON Schema', params: [] },
    { name: 'text', 'x-payload': { type: 'string' } },
  ]);
});

/** The document of one method for each schema, as a client gets it. */
async function documentOf(...inputs) {
  const controllers = inputs.map((input, index) => {
    @MessageType
    class One {
      @MessageId(defineMessage(`m${index}`, { input, output: input })) handle(): any {}
    }
    return One;
  });
  const document = JSON.parse(JSON.stringify(openRpcDocument((await start(controllers)).front)));
  expect(validator()(document)).toBe(true);
  for (const name of Object.keys(document.components.schemas)) expect(name).toMatch(/^[\w.-]+$/);
  return document;
}

/** In a process of its own, because Jest cannot load OpenRPC's tools. */
function dereferenced(document) {
  const script = `require('@open-rpc/schema-utils-js').parseOpenRPCDocument(JSON.parse(process.argv[1]))
    .then((whole) => console.log(JSON.stringify(whole)))`;
  return JSON.parse(
    String(execFileSync(process.execPath, ['-e', script, JSON.stringify(document)])),
  );
}

/** Judges a payload by nothing but what the document says of a method's params. */
function accepts({ methods, components }, index, payload) {
  const { params } = methods[index];
  return new Ajv({ strict: false }).validate(
    {
      components,
      properties: Object.fromEntries(params.map(({ name, schema }) => [name, schema])),
      required: params.filter(({ required }) => required).map(({ name }) => name),
    },
    payload,
  );
}

describe('named schemas', () => {
  const address = z.object({ city: z.string() }).meta({ id: 'Address' });
  const move = z.object({ from: address, to: address });

  test.each([
    ['a named part', move],
    ['a named payload', move.meta({ id: 'Move' })],
    ['a named payload with a description', move.meta({ id: 'Move' }).describe('Moves house')],
    [
      'an intersection',
      z
        .object({ from: address })
        .meta({ id: 'From' })
        .and(z.object({ to: address })),
    ],
    ['a name that a pointer must escape', move.meta({ id: 'a/b~c d%é' })],
    ['a name that objects have', move.meta({ id: 'constructor' })],
    ['an $id', move.meta({ $id: 'https://example.com/move' })],
  ])("OpenRPC's own tools find the fields of %s", async (_, schema) => {
    const whole = dereferenced(await documentOf(schema));
    const city = { properties: { city: { type: 'string' } } };
    expect(whole.methods[0].params).toMatchObject([
      { name: 'from', required: true, schema: city },
      { name: 'to', required: true, schema: city },
    ]);
  });

  test('methods share a component, unless it or what it refers to differs', async () => {
    const box = (content) =>
      z.object({ box: z.array(content.meta({ id: 'Item' })).meta({ id: 'Box' }) });
    const document = await documentOf(box(z.string()), box(z.number()), box(z.string()));
    expect(Object.keys(document.components.schemas)).toEqual(['Box', 'Item', 'Box_2', 'Item_2']);
    expect([0, 1, 2].map((at) => accepts(document, at, { box: ['a'] }))).toEqual([
      true,
      false,
      true,
    ]);
  });

  const node = z.object({
    name: z.string(),
    get next() {
      return node.optional();
    },
  });
  const named = z
    .object({
      name: z.string(),
      get next() {
        return named.optional();
      },
    })
    .meta({ id: 'payload0' });
  const ark = scope({ a: { name: 'string', 'next?': 'b' }, b: { name: 'string', 'next?': 'a' } });

  test('recursive schemas hold at every depth', async () => {
    const schemas = [node, named, z.object({ name: z.string(), next: node }), ark.export().a];
    const document = await documentOf(...schemas);
    const chain = (name) => ({
      name: 'a',
      next: { name: 'b', next: { name: 'c', next: { name } } },
    });
    for (const at of schemas.keys())
      expect([accepts(document, at, chain('d')), accepts(document, at, chain(4))]).toEqual([
        true,
        false,
      ]);
  });

  test("the user's fields and values are not taken for keywords", async () => {
    const link = z.object({ $ref: z.string() }).default({ $ref: '#/top' });
    const document = await documentOf(z.object({ link, inner: z.object({ default: address }) }));
    expect(document.methods[0].params[1].schema.default).toEqual({ $ref: '#/top' });
    expect(accepts(document, 0, { inner: { default: { city: 'Oslo' } } })).toBe(true);
    expect(accepts(document, 0, { inner: { default: { city: 1 } } })).toBe(false);
  });
});

test('a field that JSON Schema cannot describe does not hide the others', async () => {
  const document = await documentOf(z.object({ at: z.date(), name: z.string() }));
  expect(document.methods[0].params).toEqual([
    { name: 'at', required: true, schema: {} },
    { name: 'name', required: true, schema: { type: 'string' } },
  ]);
});

test('an internal handler is left out', async () => {
  @MessageType
  class Admin {
    @MessageId('open') open() {}
    @MessageId('hidden') @Internal hidden() {}
  }
  expect(openRpcDocument((await start([Admin])).front).methods).toMatchObject([{ name: 'open' }]);
});
