import { claimStdout } from '../wire/framing/claim-stdout';

const { write } = claimStdout();

let writeError: NodeJS.ErrnoException | undefined;
process.stdout.on('error', (error: NodeJS.ErrnoException) => (writeError ??= error));

/** Why standard output takes no more, if so: `EPIPE` when its reader has left, as `head` does. */
export function outputError(): NodeJS.ErrnoException | undefined {
  return writeError;
}

/** Writes a result, and resolves once it has gone, so that a slow reader slows the command. */
export function print(text: string): Promise<void> {
  return new Promise((resolve) => {
    write(text, (error) => {
      writeError ??= error ?? undefined;
      resolve();
    });
  });
}
