import { printable } from '../core/report';
import { claimStdout } from '../wire/transports/claim-stdout';

const { write } = claimStdout();

let writeError: NodeJS.ErrnoException | undefined;
process.stdout.on('error', noteOutputError);

export function noteOutputError(error: Error | null | undefined): void {
  writeError ??= error ?? undefined;
}

/** Why standard output takes no more, if so: `EPIPE` when its reader has left, as `head` does. */
export function outputError(): NodeJS.ErrnoException | undefined {
  return writeError;
}

/** Escapes the control characters that `JSON.stringify` leaves in. JSON means the same afterwards. */
export function withControlsEscaped(text: string): string {
  return text.replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, printable);
}

/** Writes a result, and resolves once it has gone, so that a slow reader slows the command. */
export function print(output: string | Uint8Array): Promise<void> {
  return new Promise((resolve) => {
    write(typeof output === 'string' ? withControlsEscaped(output) : output, (error) => {
      noteOutputError(error);
      resolve();
    });
  });
}
