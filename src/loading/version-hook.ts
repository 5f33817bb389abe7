import type { ResolveHook } from 'node:module';

// Node never forgets an ES module, so each version of a plugin gets URLs of its own. This hook
// passes the version on to the files that lie in the same plugin, and to no others.

export const VERSION = 'pigeonhole-version';
export const ROOT = 'pigeonhole-root';

export function inheritVersion<Resolved extends { url: string }>(
  resolved: Resolved,
  parentUrl: string | undefined,
): Resolved {
  if (!parentUrl?.includes(VERSION)) return resolved;
  const inherited = new URL(parentUrl).searchParams;
  const [root, version] = [inherited.get(ROOT), inherited.get(VERSION)];
  if (root === null || version === null || !resolved.url.startsWith(root)) return resolved;
  const url = new URL(resolved.url);
  url.searchParams.set(VERSION, version);
  url.searchParams.set(ROOT, root);
  return { ...resolved, url: url.href };
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  const { parentURL } = context;
  return inheritVersion(await next(specifier, context), parentURL);
};
