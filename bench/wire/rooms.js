// `connect` resolves to `join()` and `shout(pushes)`, which has the server push each to the room.
const { once } = require('node:events');

const ROOM = 'hall';

const pigeonhole = {
  async serve(given) {
    const front = await require('../apps/front-of').frontOf({
      join: (_, { connection }) => void connection.join(ROOM),
      shout(pushes, { rooms }) {
        for (const push of pushes) rooms.notify(ROOM, 'heard', push);
      },
    });
    const options = { maxConnections: 20_000, ...given };
    return (await require('pigeonhole/server').serve(front, 'ws://127.0.0.1:0', options)).url;
  },
  async connect(url, onPush) {
    const client = await require('pigeonhole/client').connect(url);
    client.on('heard', onPush);
    return {
      join: async () => (await client.dispatch('join')).unwrap(),
      shout: async (pushes) => (await client.dispatch('shout', pushes)).unwrap(),
    };
  },
};

const socketIo = {
  async serve() {
    const http = require('node:http').createServer();
    const io = new (require('socket.io').Server)(http, { transports: ['websocket'] });
    // Its advice for saving memory: let go of each connection's first HTTP request.
    io.engine.on('connection', (socket) => (socket.request = null));
    io.on('connection', (socket) => {
      socket.on('join', (answer) => {
        socket.join(ROOM);
        answer();
      });
      socket.on('shout', (pushes, answer) => {
        for (const push of pushes) io.to(ROOM).emit('heard', push);
        answer();
      });
    });
    await once(http.listen(0, '127.0.0.1'), 'listening');
    return `ws://127.0.0.1:${http.address().port}`;
  },
  async connect(url, onPush) {
    const options = { transports: ['websocket'], forceNew: true };
    const socket = require('socket.io-client').io(url, options).on('heard', onPush);
    await new Promise((resolve, reject) => {
      socket.once('connect', resolve).once('connect_error', reject);
    });
    return {
      join: () => socket.emitWithAck('join'),
      shout: (pushes) => socket.emitWithAck('shout', pushes),
    };
  },
};

const bareWs = {
  async serve() {
    const server = new (require('ws').WebSocketServer)({ host: '127.0.0.1', port: 0 });
    const members = new Set();
    server.on('connection', (socket) => {
      socket.on('error', console.error).on('message', (data) => {
        const pushes = JSON.parse(data);
        if (pushes === 'join') members.add(socket);
        else for (const push of pushes) for (const each of members) each.send(JSON.stringify(push));
        socket.send('null');
      });
    });
    await once(server, 'listening');
    return `ws://127.0.0.1:${server.address().port}`;
  },
  async connect(url, onPush) {
    const socket = new (require('ws').WebSocket)(url);
    let answered;
    socket.on('message', (data) => {
      const push = JSON.parse(data);
      if (push === null) answered();
      else onPush(push);
    });
    await once(socket, 'open');
    const ask = (message) =>
      new Promise((resolve) => {
        answered = resolve;
        socket.send(JSON.stringify(message));
      });
    return { join: () => ask('join'), shout: ask };
  },
};

module.exports = {
  Pigeonhole: pigeonhole,
  'Pigeonhole with resume': { ...pigeonhole, serve: () => pigeonhole.serve({ resume: 30_000 }) },
  'Socket.IO': socketIo,
  'bare ws': bareWs,
};
