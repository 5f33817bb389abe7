import { relative } from 'node:path';
import type { RouteInfo } from '../index';
import { withApp, type AppFlags } from './app';
import { print } from './output';
import { table } from './terminal';

export interface RoutesFlags extends AppFlags {
  json?: boolean;
  openrpc?: boolean;
}

function routeTable(routes: RouteInfo[]): string {
  const heading = ['ID', 'KIND', 'METHOD', 'SCOPE', 'FILE'];
  if (routes.some(({ plugin }) => plugin !== undefined)) heading.push('PLUGIN');
  const rows = routes.map(
    ({ id, listener, stream, internal, controller, method, scope, keyed, file, plugin }) => [
      String(id),
      `${internal ? 'internal ' : ''}${listener ? 'listener' : stream ? 'stream' : 'handler'}`,
      `${controller}.${method}`,
      keyed === undefined ? scope : `keyed ${keyed}`,
      file === undefined ? '' : relative('.', file),
      plugin ?? '',
    ],
  );
  return table(heading, rows);
}

export function routes(folder: string, flags: RoutesFlags): Promise<number> {
  return withApp(folder, flags, async (front) => {
    const data = flags.openrpc
      ? (await import('../wire/server/index.js')).openRpcDocument(front)
      : front.routes();
    await print(
      flags.json || flags.openrpc
        ? `${JSON.stringify(data, null, 2)}\n`
        : routeTable(front.routes()),
    );
    return 0;
  });
}
