import { finishesWithin } from '../../core/deadline';
import { expectedError, MessageError } from '../../core/messages/message-error';
import { parseAddress, transportOf } from '../address';
import type { Peer } from '../protocol';
import type { Address, ClientOptions, Headers } from './options';

/** Where one try or one request goes. */
export interface Destination {
  readonly url: URL;
  readonly headers: Headers | undefined;
}

/** A failure to connect. It is news if it says more than that the server is away. */
export function cannotConnect(
  { protocol, host }: URL,
  reason: string | MessageError,
): MessageError {
  const { code, message, data } =
    typeof reason === 'string' ? expectedError('UNAVAILABLE', reason) : reason;
  const error = new MessageError(code, `Cannot connect to ${protocol}//${host}: ${message}`, data);
  if (typeof reason === 'string') absences.add(error);
  return error;
}

const absences = new WeakSet<object>();

export function isNews(error: unknown): boolean {
  return !absences.has(error as object);
}

export function serverAt(url: URL): Peer {
  return {
    transport: transportOf(url),
    remoteAddress: url.hostname || undefined,
    headers: {},
    url: url.pathname + url.search || undefined,
    isServer: true,
  };
}

/** The address and the headers. Each may be a function, which is asked anew each time. */
export class ServerAddress {
  readonly #address: Address;
  readonly #options: ClientOptions;
  readonly #schemes: string[];

  constructor(address: Address, options: ClientOptions, schemes: string[]) {
    this.#address = address;
    this.#options = options;
    this.#schemes = schemes;
  }

  async ask(schemes = this.#schemes): Promise<Destination> {
    const [address, { headers }] = [this.#address, this.#options];
    const url = parseAddress(typeof address === 'function' ? await address() : address, schemes);
    return { url, headers: typeof headers === 'function' ? await headers() : headers };
  }

  /** A request for a token that hangs would otherwise end the trying for good. */
  async askInTime(schemes?: string[]): Promise<Destination> {
    const [{ timeout }, asking] = [this.#options, this.ask(schemes)];
    if (await finishesWithin(asking, timeout)) return asking;
    const problem = `Cannot connect: no address or headers were given within ${timeout} ms`;
    throw new MessageError('TIMEOUT', problem);
  }
}
