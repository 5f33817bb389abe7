// A frame has 2 bytes of sequence and 2 of length, then 1 of id or status and a number of 4.
const { once } = require('node:events');
const { createServer } = require('node:net');

const HEADER = 4;
const BODY = 5;

function frameOf(sequence, head, number) {
  const frame = Buffer.allocUnsafe(HEADER + BODY);
  frame.writeUInt16BE(sequence, 0);
  frame.writeUInt16BE(BODY, 2);
  frame[4] = head;
  frame.writeUInt32BE(number, 5);
  return frame;
}

/** Calls `answer` for each frame, and writes all that it gives for one chunk in one call. */
function answerFrames(socket, answer) {
  let rest = Buffer.alloc(0);
  socket.setNoDelay().on('data', (chunk) => {
    const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    const frames = [];
    let start = 0;
    while (start + HEADER <= bytes.length) {
      const end = start + HEADER + bytes.readUInt16BE(start + 2);
      if (end > bytes.length) break;
      const frame = answer(
        bytes.readUInt16BE(start),
        bytes[start + 4],
        bytes.readUInt32BE(start + 5),
      );
      if (frame) frames.push(frame);
      start = end;
    }
    rest = bytes.subarray(start);
    if (frames.length > 0) socket.write(Buffer.concat(frames));
  });
}

async function servePigeonhole(app) {
  const { lengthPrefixed, serve } = require('pigeonhole/server');
  const protocol = {
    framing: lengthPrefixed({ offset: 2, size: 2 }),
    decode: (frame) => ({
      id: frame[4],
      payload: { amount: frame.readUInt32BE(5) },
      replyTo: frame.readUInt16BE(0),
    }),
    reply: (response, sequence) =>
      response.ok ? frameOf(sequence, 0, response.value) : frameOf(sequence, 1, 0),
  };
  return (await serve((await app.start()).front, 'tcp://127.0.0.1:0', { protocol })).url;
}

async function serveBare({ handlers }) {
  const server = createServer((socket) =>
    answerFrames(socket, (sequence, id, amount) => {
      const handler = handlers.get(id);
      return handler ? frameOf(sequence, 0, handler({ amount })) : frameOf(sequence, 1, 0);
    }),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `tcp://127.0.0.1:${server.address().port}`;
}

const servers = { Pigeonhole: servePigeonhole, 'bare net loop': serveBare };

module.exports = { answerFrames, frameOf, servers };
