import { browserPlatform } from '../wire/client/browser-platform';
import { connectWith, type Client } from '../wire/client/client';
import type { Address, ConnectOptions } from '../wire/client/options';
import { jsonRpcMessages } from '../wire/protocols/json-rpc-messages';
import { EQUIPMENT, type Equipped } from './equipped';

export * from '../wire/client/portable';

export async function connect(url: Address, options: ConnectOptions = {}): Promise<Client> {
  const equipment = (options.front as Equipped | undefined)?.[EQUIPMENT];
  return connectWith(
    browserPlatform(options, equipment ?? { defaultProtocol: jsonRpcMessages }),
    url,
    options,
  );
}
