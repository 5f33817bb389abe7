import { createHmac, timingSafeEqual } from 'node:crypto';
import { MessageError, MessageId, MessageType } from 'pigeonhole';
import { webhook } from 'pigeonhole/server';
import { CONTROLLERS } from '../fixtures/served';
import { post, served } from '../support/wire';

@MessageType
class Failing {
  @MessageId('fail')
  fail({ code }) {
    throw new MessageError(code, 'As asked');
  }
}

const id = (headers) => headers['x-event'];
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

async function receiver(options = {}) {
  const protocol = webhook({ id, ...options });
  const { url, errors } = await served('http', { protocol }, [...CONTROLLERS, Failing]);
  const deliver = (event, body, headers = {}) =>
    post(url, body, { ...(event && { 'x-event': event }), ...headers });
  return { deliver, errors };
}

test('each outcome has its status', async () => {
  const { deliver } = await receiver();
  expect(await deliver('100', '{"a":1,"b":2}')).toMatchObject({ status: 200, body: 3 });
  for (const [event, body, status] of [
    ['release', '{}', 204],
    ['echo', '{oops', 400],
    ['echo', '', 400],
    ['nobody', '{}', 404],
    [undefined, '{}', 404],
    ['100', '{"a":"x"}', 422],
    ['refuse', '{}', 422],
    ['crash', '{}', 500],
    ['bigint', '{}', 500],
    ['fail', '{"code":"OVERLOADED"}', 503],
    ['fail', '{"code":"TIMEOUT"}', 504],
  ]) {
    const answer = await deliver(event, body);
    expect([event, body, answer.status]).toEqual([event, body, status]);
    expect(JSON.stringify(answer.body)).not.toContain('secret');
  }
});

test('a form is read, and JSON that is called one', async () => {
  const { deliver } = await receiver();
  const { body } = await deliver('echo', 'a=%C3%A9+x&b=1&b=2&__proto__=p', FORM);
  expect(JSON.stringify(body)).toBe('{"a":"é x","b":["1","2"],"__proto__":"p"}');
  expect((await deliver('echo', '{"a":1}', FORM)).body).toEqual({ a: 1 });
});

test('verify sees the bytes as sent, before they are parsed', async () => {
  const sign = (body) => createHmac('sha256', 'key').update(body).digest('hex');
  const verify = async (raw, { signature }) =>
    timingSafeEqual(Buffer.from(sign(raw)), Buffer.from(signature));
  const { deliver, errors } = await receiver({ verify });
  const body = '{ "a" : 1.0 }\n';
  expect((await deliver('echo', body, { signature: sign(body) })).status).toBe(200);
  for (const signature of [sign('other'), 'short', 'shorter']) {
    expect((await deliver('echo', '{oops', { signature })).status).toBe(401);
  }
  expect(errors).toHaveLength(1);
});

test('only true verifies', async () => {
  const { deliver } = await receiver({ verify: () => 'yes' });
  expect((await deliver('echo', '{}')).status).toBe(401);
  expect(() => webhook({ id, verify: undefined })).toThrow('as functions');
  expect(() => webhook({ id, verfy: () => true } as any)).toThrow('did you mean verify');
});

test('an id that throws answers 500 and is logged', async () => {
  const { deliver, errors } = await receiver({ id: (_, body) => body.event.type });
  expect((await deliver(undefined, '{"event":{"type":"echo"}}')).status).toBe(200);
  expect([(await deliver(undefined, '{}')).status, errors.length]).toEqual([500, 1]);
});

test('it is for HTTP alone', async () => {
  await expect(served('ws', { protocol: webhook({ id }) })).rejects.toThrow('http alone');
});
