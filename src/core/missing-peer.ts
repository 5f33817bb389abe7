/**
 * What to throw when the `require` of an optional package has failed. `wanted` is what `npm install` takes.
 * Each `require` stands in a `try` of its own, since only there does a bundler let a package be missing.
 */
export function missingPeer(
  feature: string,
  wanted: `${string}@${string}`,
  cause: unknown,
): unknown {
  const name = wanted.slice(0, wanted.lastIndexOf('@'));
  // Any other failure is of a package that is there, and says more than this could.
  const isMissingOrOld = new RegExp(`'${name}['/]|Package subpath .*${name}.package\\.json`).test(
    String(cause),
  );
  return isMissingOrOld
    ? new Error(`${feature} needs one more package: npm install ${wanted}`, { cause })
    : cause;
}
