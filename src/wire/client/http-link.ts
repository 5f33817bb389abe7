import { expectedError, isMessageError } from '../../core/message-error';
import { describeCause } from '../../core/startup-error';
import { tooLarge } from '../rpc/wire-response';
import type { Transport } from './link';

async function textOf(response: Response, limit: number): Promise<string> {
  const reader = (response.body as ReadableStream<Uint8Array> | null)?.getReader();
  const decoder = new TextDecoder();
  let text = '';
  let bytes = 0;
  for (let read = await reader?.read(); read && !read.done; read = await reader?.read()) {
    if ((bytes += read.value.length) > limit) throw tooLarge('reply', limit);
    text += decoder.decode(read.value, { stream: true });
  }
  if (response.headers.get('content-type')?.includes('json')) return text;
  throw expectedError(
    'UNAVAILABLE',
    `The server answered with HTTP status ${response.status}, not JSON`,
  );
}

/** `fetch` refuses credentials in a URL, and would repeat them in its error. */
function withoutCredentials(address: URL, headers: Headers): URL {
  const url = new URL(address);
  if (url.username === '' && url.password === '') return url;
  const toByte = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));
  const bytes = `${url.username}:${url.password}`.replace(/%([\da-f]{2})/gi, toByte);
  if (!headers.has('authorization')) headers.set('authorization', `Basic ${btoa(bytes)}`);
  url.username = url.password = '';
  return url;
}

/** Each call is a POST of its own, so there is no connection to open or to lose. */
export const httpTransport: Transport = {
  canPush: false,
  canReconnect: false,
  open(address, settings, events) {
    const headers = new Headers(settings.headers);
    const url = withoutCredentials(address, headers);
    headers.set('content-type', 'application/json');
    const requests = new Map<number, AbortController>();
    const post = async (body: string, number: number): Promise<void> => {
      const request = new AbortController();
      requests.set(number, request);
      try {
        // Following a redirect would send the message a second time.
        const init = {
          method: 'POST',
          headers,
          body,
          signal: request.signal,
          redirect: 'error',
        } as const;
        events.message(await textOf(await fetch(url, init), settings.maxMessageBytes), number);
      } catch (error) {
        request.abort();
        const reason = `The request failed: ${describeCause((error as Error).cause ?? error)}`;
        events.failed(number, isMessageError(error) ? error : expectedError('UNAVAILABLE', reason));
      } finally {
        requests.delete(number);
      }
    };
    queueMicrotask(() => events.opened());
    return {
      send: (text, number) => void post(text, number),
      cancel: (number) => requests.get(number)?.abort(),
      close: () => undefined,
    };
  },
};
