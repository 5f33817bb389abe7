import { constants } from 'node:os';
import { say } from './terminal';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** A shell reports a process that a signal ended as this plus the signal's number. */
const SIGNALLED = 128;

/** Turns the first SIGINT or SIGTERM into a request to stop. A second one ends the process. */
export class StopSignal {
  /** Set once a signal has come: the exit status of a command that it cut short. */
  status: number | undefined;
  readonly received: Promise<number>;

  constructor() {
    this.received = new Promise((resolve) => {
      const stop = (signal: NodeJS.Signals): void => {
        for (const each of SIGNALS) process.off(each, stop);
        say('Finishing the running messages. Press Ctrl+C again to stop at once.');
        resolve((this.status = SIGNALLED + constants.signals[signal]));
      };
      for (const each of SIGNALS) process.on(each, stop);
    });
  }
}

/** Ends by the signal that a status stands for, if any, so that a shell's loop stops too. */
export function exitWith(status: number): never {
  const signal = SIGNALS.find((each) => SIGNALLED + constants.signals[each] === status);
  if (signal) process.kill(process.pid, signal);
  return process.exit(status);
}
