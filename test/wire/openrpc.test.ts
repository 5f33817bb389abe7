import { openrpcDocument as metaSchema } from '@open-rpc/meta-schema';
import Ajv from 'ajv';
import { type } from 'arktype';
import { defineMessage, MessageId, MessageListener, MessageType } from 'pigeonhole';
import { openRpcDocument } from 'pigeonhole/server';
import * as v from 'valibot';
import { z } from 'zod';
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
