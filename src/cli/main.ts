#!/usr/bin/env node
import { CommanderError } from 'commander';
import { describeCause } from '../core/messages/cause';
import { outputError, print } from './output';
import { createProgram } from './program';
import { exitWith } from './stop-signal';
import { say } from './terminal';

const [SUCCEEDED, SOME_FAILED, COULD_NOT_START] = [0, 1, 2];

async function main(): Promise<number> {
  let status = SUCCEEDED;
  try {
    const program = createProgram((result) => (status = result));
    // Commander's errors quote the arguments, which may hold control characters.
    for (const command of [program, ...program.commands]) {
      command.configureOutput({ outputError: (text) => say(text.trimEnd()) });
    }
    await program.parseAsync();
    const error = outputError();
    if (!error || error.code === 'EPIPE') return status;
    say(`The output could not be written: ${error.message}`);
    return SOME_FAILED;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? SUCCEEDED : COULD_NOT_START;
    say(describeCause(error));
    return COULD_NOT_START;
  }
}

// Node ends a process that has nothing to wait for, and would call that a success.
process.once('beforeExit', () => {
  say('Stopped early: a handler, a hook or onInit returned a promise that can never settle.');
  process.exitCode = SOME_FAILED;
});

void main().then(async (status) => {
  await Promise.all([print(''), new Promise((resolve) => process.stderr.write('', resolve))]);
  // A timer or a socket that a controller left open must not keep a finished command running.
  exitWith(status);
});
