import { browserPlatform } from './browser-platform';
import { connectWith, type Client } from './client';
import { FULL_EQUIPMENT } from './full-equipment';
import type { Address, ConnectOptions } from './options';

export * from './portable';

/** Connects to a server over WebSocket or HTTP. */
export async function connect(url: Address, options: ConnectOptions = {}): Promise<Client> {
  return connectWith(browserPlatform(options, FULL_EQUIPMENT), url, options);
}
