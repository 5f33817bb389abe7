// What `pigeonhole run` is held against: read, parse, call and print, with one write for a chunk.
const { once } = require('node:events');
const { createReadStream } = require('node:fs');

async function main(app, file) {
  const { handlers } = require(app);
  let rest = '';
  for await (const chunk of createReadStream(file, 'utf8')) {
    const lines = (rest + chunk).split('\n');
    rest = lines.pop();
    let output = '';
    for (const line of lines) {
      const { id, payload } = JSON.parse(line);
      output += `${JSON.stringify({ id, ok: true, value: handlers.get(id)(payload) })}\n`;
    }
    if (!process.stdout.write(output)) await once(process.stdout, 'drain');
  }
}

void main(...process.argv.slice(2));
