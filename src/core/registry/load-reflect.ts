// CommonJS in every build, since an import cannot depend on a condition.

/** Each load replaces the one before and is kept for ever, so a plugin's own copy must not load it again. */
export function loadReflectMetadata(): void {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  if (!('getOwnMetadata' in Reflect)) require('reflect-metadata');
}
