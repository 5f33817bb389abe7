const { once } = require('node:events');
const { connect } = require('node:net');
const { plain } = require('../apps/workloads');
const { respond } = require('../harness/respond');
const { answerFrames, frameOf, servers } = require('../wire/binary');
const { wrongAnswer } = require('./sender');

const IN_FLIGHT = 64;

const routeOf = (sequence) => sequence % plain.routes;
const requestOf = (count) => frameOf(count & 0xffff, routeOf(count & 0xffff), count & 0xffff);

let socket;
let onAnswer;

respond({
  serve: ({ name, file }) => servers[name](require(file)),

  async connect({ url }) {
    const { hostname, port } = new URL(url);
    socket = connect(port, hostname);
    answerFrames(socket, (sequence, status, value) => {
      const route = routeOf(sequence);
      if (status !== 0 || value !== sequence + route) throw wrongAnswer(route, value);
      return onAnswer();
    });
    await once(socket, 'connect');
  },

  /** Resolves to round trips a second. */
  async time({ milliseconds }) {
    const start = performance.now();
    let [sent, answered, isOver] = [0, 0, false];
    setTimeout(() => (isOver = true), milliseconds);
    await new Promise((resolve) => {
      onAnswer = () => {
        answered++;
        if (!isOver) return requestOf(sent++);
        if (answered === sent) resolve();
      };
      socket.write(Buffer.concat(Array.from({ length: IN_FLIGHT }, () => requestOf(sent++))));
    });
    return (answered * 1000) / (performance.now() - start);
  },
});
