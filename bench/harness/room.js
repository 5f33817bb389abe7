/** Opens a pair's connections, and has each join the room. */
async function fillRoom({ client }, count) {
  await client.ask('open', { count });
  await client.ask('join');
}

/** Resolves to the nanoseconds of the server's CPU for one delivery. */
async function cpuOfDelivery({ client, server }, milliseconds, burst) {
  const before = await server.ask('cpu');
  const deliveries = await client.ask('push', { milliseconds, burst });
  return (((await server.ask('cpu')) - before) * 1000) / deliveries;
}

module.exports = { cpuOfDelivery, fillRoom };
