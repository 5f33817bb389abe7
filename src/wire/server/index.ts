export { openRpcDocument } from './openrpc';
export type { ConnectionRequest, ServeOptions } from './options';
export { serve, type Server } from './serve';
