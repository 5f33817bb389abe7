import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { FrontController } from 'pigeonhole';
import { shareRooms } from 'pigeonhole/nats';
import { postgresStore } from 'pigeonhole/postgres';
import { loadPlugins, scanControllers } from 'pigeonhole/scan';
import { serve } from 'pigeonhole/server';
import { sqliteStore } from 'pigeonhole/sqlite';

// Serves the example's page and, on the same port, its controllers over WebSocket and HTTP.

async function main(): Promise<void> {
  const { STORE = '.pigeonhole/microblog.db' } = process.env;
  const front = await FrontController.create({
    controllers: await scanControllers(join(__dirname, '../../controllers')),
    store: STORE.includes('://') ? postgresStore(STORE) : sqliteStore(STORE),
  });
  await loadPlugins(front, join(__dirname, '../../plugins'), { watch: true });
  const servers = process.env.NATS_URL;
  if (servers) await shareRooms(front, { servers, prefix: 'microblog' });

  const bundle = buildSync({
    entryPoints: [join(__dirname, 'page.ts')],
    bundle: true,
    minify: true,
    write: false,
  });
  const files = new Map([
    ['/', { type: 'text/html', body: readFileSync(join(__dirname, 'index.html'), 'utf8') }],
    ['/page.css', { type: 'text/css', body: readFileSync(join(__dirname, 'page.css'), 'utf8') }],
    ['/page.js', { type: 'text/javascript', body: bundle.outputFiles[0]?.text }],
  ]);
  const server = createServer((request, response) => {
    const file = files.get(request.url ?? '');
    if (!file) return void response.writeHead(404).end();
    response.writeHead(200, { 'content-type': `${file.type}; charset=utf-8` }).end(file.body);
  });
  await once(server.listen(Number(process.env.PORT ?? 4000), '127.0.0.1'), 'listening');

  // The app's events are its own: a client must not be able to forge a post with one.
  const options = { server, publishable: [] };
  await serve(front, 'ws://127.0.0.1/rpc', { ...options, resume: 30_000 });
  const { url } = await serve(front, 'http://127.0.0.1/rpc', options);
  console.log(`Open ${new URL('/', url).href}`);
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
