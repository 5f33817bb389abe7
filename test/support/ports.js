const { once } = require('node:events');
const { createServer } = require('node:net');

/** From below the range that the system hands out, so that it is not taken while its server restarts. */
async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 10_000);
    const probe = createServer().listen(port, '127.0.0.1');
    if (await once(probe, 'listening').catch(() => false))
      return once(probe.close(), 'close').then(() => port);
  }
}

async function freePorts(count) {
  const ports = new Set();
  while (ports.size < count) ports.add(await freePort());
  return [...ports];
}

module.exports = { freePort, freePorts };
