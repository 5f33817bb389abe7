// `connect` resolves to `read(count, onItem)`, which resolves when the stream has ended.
const { once } = require('node:events');

const PADDING = 'x'.repeat(90);

const itemOf = (index) => PADDING + (1e9 + index);

async function* items({ count }) {
  for (let index = 0; index < count; index++) yield itemOf(index);
}

const pigeonhole = {
  async serve(limits) {
    const front = await require('../apps/front-of').frontOf({ items });
    return (await require('pigeonhole/server').serve(front, 'ws://127.0.0.1:0', limits)).url;
  },
  async connect(url) {
    const client = await require('pigeonhole/client').connect(url);
    const open = (count) => client.stream('items', { count });
    const read = async (count, onItem) => {
      for await (const response of open(count)) onItem(response.unwrap());
    };
    return { open, read };
  },
};

const trpc = {
  async serve() {
    const t = require('@trpc/server').initTRPC.create();
    const subscription = t.procedure
      .input((input) => input)
      .subscription(({ input }) => items(input));
    const wss = new (require('ws').WebSocketServer)({ host: '127.0.0.1', port: 0 });
    const router = t.router({ items: subscription });
    require('@trpc/server/adapters/ws').applyWSSHandler({ wss, router });
    await once(wss, 'listening');
    return `ws://127.0.0.1:${wss.address().port}`;
  },
  connect(url) {
    const { createTRPCClient, createWSClient, wsLink } = require('@trpc/client');
    // The client reads the ready states from the global class, which Node 20 lacks.
    const WebSocket = (globalThis.WebSocket = require('ws').WebSocket);
    const links = [wsLink({ client: createWSClient({ url, WebSocket }) })];
    const client = createTRPCClient({ links });
    const read = (count, onData) =>
      new Promise((onComplete, onError) => {
        client.items.subscribe({ count }, { onData, onComplete, onError });
      });
    return { read };
  },
};

module.exports = { contenders: { Pigeonhole: pigeonhole, tRPC: trpc }, itemOf };
