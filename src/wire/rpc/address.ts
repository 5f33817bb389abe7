import { show } from '../../core/id';

/** Reads a transport's URL. `stdio` has the protocol `stdio:` like any other. */
export function parseAddress(address: string | URL, protocols: readonly string[]): URL {
  // A URL may not leave out its host, but `tcp://:4000` is a natural way to ask for the default.
  const text = String(address)
    .replace(/^stdio(?::\/\/)?$/, 'stdio:')
    .replace(/^(\w+:\/\/)(?=:\d|\/|$)/, '$1127.0.0.1');
  let url: URL | undefined;
  try {
    url = new URL(text);
  } catch {
    // Refused below, with the forms that would do.
  }
  if (!url || !protocols.includes(url.protocol.slice(0, -1))) {
    const forms = protocols.map((name) => (name === 'stdio' ? name : `${name}://host:port`));
    const shown = show(text.replace(/\/\/.*@/, '//'));
    throw new TypeError(`Cannot use the address ${shown}: give one of ${forms.join(', ')}.`);
  }
  if (url.protocol === 'tcp:' && url.port === '') {
    throw new TypeError(`The address tcp://${url.host} has no port: give tcp://host:port.`);
  }
  return url;
}

/** Sockets take an IPv6 address without its brackets. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}
