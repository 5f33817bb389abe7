import { dialBrowserWebSocket } from './browser-websocket';
import type { Equipment, Platform } from './client';
import type { ConnectOptions } from './options';
import { postByFetch } from './poster';

/** Throws for options that no browser can follow. */
export function browserPlatform({ tls }: ConnectOptions, equipment: Equipment): Platform {
  if (tls) throw new TypeError('A browser chooses its own certificates: leave out the option tls.');
  const dials = { ws: dialBrowserWebSocket, wss: dialBrowserWebSocket };
  return { ...equipment, dials, http: { post: postByFetch } };
}
