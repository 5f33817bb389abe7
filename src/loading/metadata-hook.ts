import type { LoadFnOutput, LoadHook } from 'node:module';
import { fileURLToPath } from 'node:url';
import { withMetadata } from './metadata-compiler';

export function addMetadata(url: string, loaded: LoadFnOutput): LoadFnOutput {
  const { source, format } = loaded;
  const isCode = format === 'module' || format === 'commonjs';
  if (!url.startsWith('file:') || typeof source !== 'string' || !isCode) return loaded;
  return { ...loaded, source: withMetadata(source, fileURLToPath(url), format) };
}

export const load: LoadHook = async (url, context, next) =>
  addMetadata(url, await next(url, context));
