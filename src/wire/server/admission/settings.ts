import type { Backend } from '../../../core/dispatch/backend';
import type { Endpoint } from '../../calls/endpoint';
import type { ConnectionLimits } from '../../limits';
import type { ProtocolOption } from '../../protocol';
import type { Authenticate } from './authenticate';
import type { ConnectionRequest } from './peer';

export interface Limits extends ConnectionLimits {
  /** Connections at once; on HTTP, requests. Default: 10,000. */
  maxConnections: number;
  /** Half-read, waiting and unsent bytes of all connections. Default: a quarter of the heap's limit. */
  maxTotalBytes: number;
  pingInterval: number;
}

/** A server's options, checked and with their defaults. */
export interface ServerSettings extends Endpoint {
  readonly backend: Backend;
  readonly limits: Limits;
  readonly protocol: ProtocolOption<ConnectionRequest>;
  readonly authenticate: Authenticate | undefined;
  /** How long a connection outlasts its socket. */
  readonly resume: number | undefined;
}
