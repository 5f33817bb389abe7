import { cancelText } from '../rpc/envelope';
import type { Link, LinkEvents } from './link';

/** What a browser's WebSocket and that of `ws` have in common. */
export interface StandardWebSocket {
  onopen: ((event: never) => void) | null;
  onmessage: ((event: never) => void) | null;
  onerror: ((event: never) => void) | null;
  onclose: ((event: never) => void) | null;
  send(text: string): void;
  close(code?: number): void;
}

const NORMAL_CLOSURE = 1000;

const REASONS: Record<number, string> = {
  1001: 'The server is closing',
  1009: "A message was larger than the server's limit",
};

export function webSocketLink(socket: StandardWebSocket, events: LinkEvents): Link {
  socket.onopen = (): void => events.opened();
  socket.onmessage = ({ data }: { data: { toString(): string } }): void =>
    events.message(data.toString());
  // A browser keeps the reason to itself.
  socket.onerror = ({ message }: { message?: string }): void =>
    events.closed(message || 'The WebSocket failed');
  socket.onclose = ({ code }: { code: number }): void =>
    events.closed(REASONS[code] ?? `The WebSocket closed with code ${code}`);
  return {
    send: (text) => socket.send(text),
    cancel: (number) => socket.send(cancelText(number)),
    close: () => socket.close(NORMAL_CLOSURE),
  };
}
