/**
 * Loads a package that only some users install. `load` holds the `require`, so that a bundler sees it.
 * `wanted` is the package with its version, as `npm install` takes it.
 */
export function optionalPeer<Module>(
  feature: string,
  wanted: `${string}@${string}`,
  load: () => Module,
): Module {
  try {
    return load();
  } catch (cause) {
    const name = wanted.slice(0, wanted.lastIndexOf('@'));
    if (!String(cause).includes(`'${name}`)) throw cause;
    throw new Error(`${feature} needs one more package: npm install ${wanted}`, { cause });
  }
}
