import { failure, type MessageResponse } from '../core/messages/response';
import type { StreamSource } from '../core/streams/stream-reader';

// Flow control for streams across any wire: the reader grants credit, and the writer spends it.

/** How far a writer may run ahead of its reader. */
export interface StreamWindow {
  items: number;
  bytes: number;
}

/** What our readers ask for. */
export const STREAM_WINDOW: StreamWindow = { items: 256, bytes: 1024 * 1024 };

/** The reader's half. It grants credit in lots, well before the writer has run out. */
export function creditedSource(grant: (items: number) => void, cancel: () => void): StreamSource {
  let [items, bytes] = [0, 0];
  return {
    cancel,
    onTaken: (size): void => {
      items++;
      bytes += size;
      if (items < STREAM_WINDOW.items / 2 && bytes < STREAM_WINDOW.bytes / 4) return;
      const taken = items;
      items = bytes = 0;
      grant(taken);
    },
  };
}

/** Checks a stream's last word against the items that came, so that no gap passes for an end. */
export function checkedEnd(response: MessageResponse, received: number): MessageResponse {
  const count = response.ok ? (response.value as { items?: unknown } | null)?.items : undefined;
  if (!response.ok || count === received) return response;
  if (typeof count !== 'number') return noStreams();
  return failure('UNAVAILABLE', `Only ${received} of the stream's ${count} items arrived`);
}

export function noStreams(): MessageResponse<never> {
  return failure('UNAVAILABLE', 'The other side does not serve streams: upgrade it');
}
