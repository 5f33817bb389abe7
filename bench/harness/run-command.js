const { equal } = require('node:assert/strict');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');
const { text } = require('node:stream/consumers');
const { BENCH, ROOT, env, write } = require('./workspace');

const COMMAND = join(ROOT, require('../../package.json').bin.pigeonhole);
const PEAK = join(BENCH, 'probes', 'peak.js');
const RUN_MILLISECONDS = 180_000;

/**
 * Writes `lines` messages. Gives a function that runs Node with some arguments and that file, and
 * resolves to its milliseconds and its peak bytes.
 */
function prepareRun(routes, lines) {
  const message = (_, line) => JSON.stringify({ id: line % routes, payload: { amount: line } });
  const file = write(`${lines}.jsonl`, `${Array.from({ length: lines }, message).join('\n')}\n`);
  return async (args) => {
    const start = performance.now();
    const child = spawn(process.execPath, ['--require', PEAK, ...args, file], {
      env,
      stdio: ['ignore', 'pipe', 'inherit', 'pipe'],
      timeout: RUN_MILLISECONDS,
    });
    const chunks = [];
    child.stdout.on('data', (chunk) => chunks.push(chunk));
    const [peak, [code]] = await Promise.all([text(child.stdio[3]), once(child, 'close')]);
    const milliseconds = performance.now() - start;
    // Checked afterwards, so that the reader does not set the pace.
    equal(code, 0);
    const answers = Buffer.concat(chunks).toString().trimEnd().split('\n');
    equal(answers.length, lines);
    answers.forEach((answer, line) => equal(JSON.parse(answer).value, line + (line % routes)));
    return { milliseconds, peak: Number(peak) };
  };
}

module.exports = { COMMAND, prepareRun };
