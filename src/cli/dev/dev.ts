import { randomBytes } from 'node:crypto';
import { backendOf } from '../../core/dispatch/backend';
import type { Server } from '../../wire/server';
import { serveFolder, type ServeFlags } from '../serve';
import { say } from '../terminal';
import type { AppView } from './feed';
import { feedPage } from './page-feed';
import { servePage, type PageServer } from './page-server';
import { Recorder } from './recorder';
import { startReload } from './reload';
import { routeView } from './route-views';
import { Sender, serveSenders } from './sender';

export interface DevFlags extends ServeFlags {
  pagePort?: number;
}

/** Serves a folder as `serve` does, with reloading and a page beside it. */
export async function dev(folder: string, flags: DevFlags): Promise<number> {
  const [token, recorder] = [randomBytes(16).toString('hex'), new Recorder()];
  let app: AppView = { addresses: [], routes: [], problems: [] };
  let page: PageServer | undefined;
  let senders: Server | undefined;
  const reload = await startReload(
    folder,
    flags.ignore,
    (problems) => (app = { ...app, problems }),
  );
  const watch = flags.watch ?? flags.plugins !== undefined;
  return serveFolder(
    folder,
    { ...flags, watch },
    {
      async start(front, config) {
        const backend = backendOf(front);
        const listRoutes = (): Promise<void> => {
          const routes = backend.registrations().map((each) => routeView(each, config.hooks ?? []));
          app = { ...app, routes };
          return Promise.resolve();
        };
        backend.onRoutesChange(listRoutes);
        front.use(recorder.hooks);
        await reload.mountOn(front);
        await listRoutes();
        const { url } = (senders = await serveSenders(front, token, config.serve));
        page = await servePage(flags.pagePort ?? 0, token, (socket) =>
          feedPage(socket, recorder, new Sender(url, token), () => app),
        );
      },
      onListening(addresses) {
        // A broker's address may hold a password.
        app = { ...app, addresses: addresses.map((url) => url.replace(/\/\/[^/]*@/, '//')) };
        if (page) say(`Open ${page.url}`);
      },
      async close() {
        page?.close();
        await Promise.all([senders?.close(), page && reload.close()]);
      },
    },
  );
}
