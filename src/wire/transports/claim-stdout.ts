export interface ClaimedStdout {
  /** Writes to the real standard output. */
  write: (data: string | Uint8Array, done?: (error?: Error | null) => void) => boolean;
  release: () => void;
}

const CLAIMED = Symbol.for('pigeonhole.stdout');

/**
 * Keeps standard output for the caller alone: whatever else is written to it, by `console.log` too,
 * goes to standard error. A later claim shares the first one's way out.
 */
export function claimStdout(): ClaimedStdout {
  const stdout = process.stdout as typeof process.stdout & { [CLAIMED]?: ClaimedStdout['write'] };
  const earlier = stdout[CLAIMED];
  if (earlier) return { write: earlier, release: () => undefined };
  const original = stdout.write.bind(stdout);
  const write: ClaimedStdout['write'] = (data, done) => original(data, done);
  stdout[CLAIMED] = write;
  stdout.write = (...parameters: unknown[]): boolean => {
    process.stderr.write(...(parameters as [string]));
    // A pipe into standard output would wait for a 'drain' that comes on the other stream.
    return true;
  };
  const release = (): void => {
    stdout.write = original;
    delete stdout[CLAIMED];
  };
  return { write, release };
}
