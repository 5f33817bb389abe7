const { execFile } = require('node:child_process');
const { join } = require('node:path');
const { promisify } = require('node:util');

const SCRIPT = join(__dirname, 'wrk.lua');

/** Posts the requests of a file in turn, on 64 connections. Resolves to answers a second. */
async function loadWithWrk(url, { requests, answer, seconds }) {
  const load = ['--threads', 1, '--connections', 64, '--duration', seconds, '--timeout', 10];
  const args = [...load, '--script', SCRIPT, url, '--', requests, answer];
  const { stdout } = await promisify(execFile)('wrk', args);
  const { right, wrong, lost, microseconds } = JSON.parse(stdout.trim().split('\n').at(-1));
  if (right === 0 || wrong + lost > 0) {
    throw new Error(`${url} gave ${right} right answers and ${wrong} wrong, and lost ${lost}.`);
  }
  return (right * 1e6) / microseconds;
}

module.exports = { loadWithWrk };
