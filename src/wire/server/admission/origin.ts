import { isIP } from 'node:net';
import { show } from '../../../core/messages/id';
import { expectedError } from '../../../core/messages/message-error';
import { logRefusal, type Endpoint } from '../../calls/endpoint';
import type { ConnectionRequest } from './peer';
import type { Refusal } from './refusal';

const LOOPBACK = /^(?:::1$|(?:::ffff:)?127\.)/;

/** The socket that a request came on. */
export interface PageSocket {
  localAddress?: string | undefined;
  encrypted?: boolean;
}

/** Refuses a request that a browser sends on behalf of a page that may not connect. */
export type OriginCheck = (request: ConnectionRequest, socket: PageSocket) => Refusal | undefined;

/** Only a server that the user attached us to can have pages of its own. */
export function originCheck(
  listed: readonly string[],
  servesPages: boolean,
  endpoint: Endpoint,
): OriginCheck {
  const allowed = new Set(listed.map(normalised));
  return (request, socket) => {
    const { origin } = request.headers;
    if (origin === undefined || allowed.has('*') || allowed.has(origin)) return undefined;
    if (servesPages && isOwnPage(origin, request, socket)) return undefined;
    const message = `A page from ${show(origin)} may not connect: list it in the option origins`;
    const error = logRefusal(endpoint, request, expectedError('UNAVAILABLE', message), 'origin');
    return { status: 403, error };
  };
}

function normalised(origin: string): string {
  // The pages of a desktop app have an origin with no host.
  if (origin === '*' || origin === 'file://') return origin;
  const url = URL.canParse(origin) ? new URL(origin) : undefined;
  if (url?.host) return `${url.protocol}//${url.host}`;
  throw new TypeError(
    `origins holds ${show(origin)}: give one like 'https://example.com', or '*'.`,
  );
}

function isOwnPage(origin: string, { headers }: ConnectionRequest, socket: PageSocket): boolean {
  const page = URL.canParse(origin) ? new URL(origin) : undefined;
  if (!page || page.host !== (headers[':authority'] ?? headers.host)) return false;
  if ('encrypted' in socket) return page.protocol === 'https:';
  // Any site can point its own name at 127.0.0.1, and its pages would then look like ours.
  const isLocalName = /(?:^|\.)localhost$|^\[/.test(page.hostname) || isIP(page.hostname) !== 0;
  return isLocalName || !LOOPBACK.test(socket.localAddress ?? '');
}
