const { fork } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');
const workspace = require('./workspace');

const ANSWER_MILLISECONDS = 120_000;

/** One file of `probes/`, running in a process of its own and taking one request at a time. */
class Probe {
  #label;
  #child;
  #exited;

  constructor(name, label, execArgv = [], env = workspace.env) {
    this.#label = label;
    this.#child = fork(join(workspace.BENCH, 'probes', `${name}.js`), { env, execArgv });
    this.#exited = once(this.#child, 'exit');
    process.on('exit', this.#kill);
    void this.#exited.then(() => process.off('exit', this.#kill));
  }

  #kill = () => this.#child.kill('SIGKILL');

  ask(action, options = {}) {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(this.#kill, ANSWER_MILLISECONDS);
      const onExit = (code, signal) =>
        reject(new Error(`${this.#label} ended with ${signal ?? code} during "${action}".`));
      this.#child.once('exit', onExit).once('message', ({ result }) => {
        clearTimeout(timer);
        this.#child.off('exit', onExit);
        resolve(result);
      });
      this.#child.send({ action, options });
    });
  }

  async stop() {
    if (this.#child.connected) this.#child.disconnect();
    await this.#exited;
  }
}

/** Has a fresh process do one thing. */
async function askOnce(name, options, execArgv) {
  const probe = new Probe(name, name, execArgv);
  const result = await probe.ask('measure', options);
  await probe.stop();
  return result;
}

/** The flags that make a process leave a CPU profile, if the run asks for them. */
function profileFlags({ profile }, label) {
  if (!profile) return [];
  const name = label.toLowerCase().replace(/\W+/g, '-');
  return ['--cpu-prof', `--cpu-prof-dir=${profile}`, `--cpu-prof-name=${name}.cpuprofile`];
}

// A workload's processes are all alive at once, and each has a listener that ends it.
process.setMaxListeners(0);

module.exports = { Probe, askOnce, profileFlags };
