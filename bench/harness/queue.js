const { Probe, profileFlags } = require('./probe');

/** Starts a contender's broker, and one process that both adds jobs and works them. */
async function startQueue({ name, startBroker }, settings) {
  const broker = await startBroker();
  const label = `queue ${name}`;
  const probe = new Probe('queue', label, ['--expose-gc', ...profileFlags(settings, label)]);
  await probe.ask('start', { name, place: broker.port });
  const stop = async () => {
    await probe.stop();
    await broker.stop();
  };
  return { broker, probe, stop };
}

module.exports = { startQueue };
