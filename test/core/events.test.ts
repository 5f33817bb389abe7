import { defineMessage, MessageId, MessageListener, MessageType } from 'pigeonhole';
import { z } from 'zod';
import { codeOf, start } from '../support/front';
import { sleep } from '../support/waiting';

const Sold = defineMessage(7, { input: z.coerce.number() });

test('listeners run in order, each with its own validation, hooks, state and scope', async () => {
  const trail = [];
  @MessageType({ scope: 'request' })
  class Listeners {
    calls = 0;
    @MessageListener('7') last(payload, context) {
      trail.push('last');
      return [payload, ++this.calls, context.state];
    }
    @MessageListener(Sold, { order: -1 })
    async first(payload, context) {
      await sleep(5);
      trail.push('first');
      return [payload, ++this.calls, context.state];
    }
    @MessageId(7) handler() {
      return 'handled';
    }
  }
  const { front } = await start([Listeners], {
    hooks: [{ before: ({ state, route }) => (state[route.method] = true) }],
  });
  expect((await front.publish(Sold, '3')).map((each) => each.unwrap())).toEqual([
    [3, 1, { first: true }],
    ['3', 1, { last: true }],
  ]);
  expect(trail).toEqual(['first', 'last']);
  expect((await front.dispatch(7)).unwrap()).toBe('handled');
  expect(front.routes().map(({ method, listener }) => [method, listener])).toEqual([
    ['last', true],
    ['first', true],
    ['handler', undefined],
  ]);
});

test('one that fails stops no other, and is reported once', async () => {
  const bug = new Error('bug');
  @MessageType
  class Listeners {
    @MessageListener(7) crashes() {
      throw bug;
    }
    @MessageListener(Sold) refuses() {}
    @MessageListener(7) works() {}
  }
  const { front, errors } = await start([Listeners]);
  expect((await front.publish(7, 'x')).map(codeOf)).toEqual(['INTERNAL', 'INVALID_PAYLOAD', 'OK']);
  expect(errors).toMatchObject([bug, { code: 'INVALID_PAYLOAD' }]);
  expect(codeOf(await front.dispatch(7))).toBe('UNKNOWN_MESSAGE');
});

test('no listener is no error, but an invalid id is', async () => {
  const { front, errors } = await start([]);
  expect([await front.publish('nothing'), errors]).toEqual([[], []]);
  expect((await front.publish(null)).map(codeOf)).toEqual(['UNKNOWN_MESSAGE']);
});
