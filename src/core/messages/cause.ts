import { show } from './id';

/** The words of whatever was thrown. */
export function describeCause(cause: unknown): string {
  const message = (cause as Partial<Error> | null | undefined)?.message;
  return typeof message === 'string' ? message : show(cause);
}
