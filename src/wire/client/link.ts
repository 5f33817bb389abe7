import type { MessageError } from '../../core/message-error';
import type { CallOptions, ConnectionStatus } from '../rpc/remote-calls';

export interface ConnectOptions extends CallOptions {
  /** Bytes in one message, out or in. The default is 1 MiB, as the server's is. */
  maxMessageBytes?: number | undefined;
  /** For HTTP, and for WebSocket outside a browser. */
  headers?: Readonly<Record<string, string>> | undefined;
  /** The pauses between tries grow from `delay` (100 ms) to `maxDelay` (10,000 ms). */
  reconnect?: boolean | { delay?: number; maxDelay?: number } | undefined;
  onStatus?: ((status: ConnectionStatus) => unknown) | undefined;
  /** Receives what a listener or `onStatus` throws. The default prints it. */
  onError?: ((error: unknown) => unknown) | undefined;
  /** For the address `stdio`: the child process that serves. */
  child?: { stdin: object | null; stdout: object | null } | undefined;
}

/** One open connection. */
export interface Link {
  /** `number` is that of the call, for a link that ties replies to calls itself. */
  send(text: string, number: number): void;
  cancel(number: number): void;
  close(): void;
}

export interface LinkEvents {
  message(text: string, number?: number): void;
  /** One call cannot be answered. */
  failed(number: number, error: MessageError): void;
  /** The link is gone, or never came to be. It may be told more than once. */
  closed(reason: string | MessageError): void;
  opened(): void;
}

export interface LinkSettings extends ConnectOptions {
  maxMessageBytes: number;
  timeout: number;
}

export interface Transport {
  open(url: URL, settings: LinkSettings, events: LinkEvents): Link;
  canPush: boolean;
  canReconnect: boolean;
}
