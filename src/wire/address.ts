import { show } from '../core/messages/id';
import type { Peer } from './protocol';

const FORMS: Record<string, string> = { stdio: 'stdio', unix: 'unix:///path' };

/** Reads a transport's URL. `stdio` has the protocol `stdio:` like any other. */
export function parseAddress(address: string | URL, protocols: readonly string[]): URL {
  // A URL may not leave out its host, but `tcp://:4000` is a natural way to ask for the default.
  const text = String(address)
    .replace(/^stdio(?::\/\/)?$/, 'stdio:')
    .replace(/^(?!unix)(\w+:\/\/)(?=:\d|\/|$)/, '$1127.0.0.1');
  let url: URL | undefined;
  try {
    url = new URL(text);
  } catch {
    // Refused below, with the forms that would do.
  }
  if (!url || !protocols.includes(url.protocol.slice(0, -1))) {
    const forms = protocols.map((name) => FORMS[name] ?? `${name}://host:port`);
    const shown = show(text.replace(/\/\/.*@/, '//'));
    throw new TypeError(`Cannot use the address ${shown}: give one of ${forms.join(', ')}.`);
  }
  const { protocol, host, port } = url;
  if ((protocol === 'tcp:' || protocol === 'tls:') && port === '') {
    throw new TypeError(
      `The address ${protocol}//${host} has no port: give ${protocol}//host:port.`,
    );
  }
  if (protocol === 'unix:' && pathOf(url) === '') {
    throw new TypeError('The address unix:// has no path: give unix:///path/to/socket.');
  }
  return url;
}

export function transportOf({ protocol }: URL): Peer['transport'] {
  if (protocol === 'stdio:') return 'stdio';
  return protocol.startsWith('ws') ? 'ws' : protocol.startsWith('http') ? 'http' : 'tcp';
}

/** Of a Unix socket. `unix://app.sock` is a relative one. */
export function pathOf(url: URL): string {
  return decodeURIComponent(url.host + url.pathname);
}

/** Sockets take an IPv6 address without its brackets. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}
