import { show } from './id';

/** A timer set for longer than this fires at once. */
export const LONGEST_DELAY = 2 ** 31 - 1;

export const DEFAULT_CLOSE_TIMEOUT = 30_000;

export function checkTimeout(name: string, milliseconds: unknown): void {
  if (typeof milliseconds !== 'number' || !(milliseconds >= 0)) {
    throw new RangeError(`${name} is ${show(milliseconds)}: give milliseconds, or Infinity.`);
  }
}

/** Waits for `work`, but only so long. Resolves to whether it finished. */
export async function finishesWithin(work: Promise<unknown>, timeout: number): Promise<boolean> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const expiry = new Promise<boolean>((resolve) => {
    if (timeout <= LONGEST_DELAY) timer = setTimeout(() => resolve(false), timeout);
  });
  try {
    return await Promise.race([work.then(() => true), expiry]);
  } finally {
    clearTimeout(timer);
  }
}
