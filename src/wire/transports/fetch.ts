import { onAbort } from '../../core/cancellation';
import { internalError } from '../../core/messages/message-error';
import type { Frame } from '../framing/framing';
import type { ConnectionRequest } from '../server/peer';
import { HttpExchange, type HttpSettings } from './http-exchange';

/** How much of a stream may wait for its reader. */
const QUEUED_BYTES = 64 * 1024;

function headersOf(list: string[]): Headers {
  const headers = new Headers();
  for (let index = 0; index < list.length; index += 2) {
    headers.append(list[index] as string, list[index + 1] as string);
  }
  return headers;
}

/** One exchange in the terms of the Fetch standard. */
class FetchExchange extends HttpExchange {
  readonly #request: Request;
  readonly #resolve: (response: Response) => void;
  #events: ReadableStreamDefaultController<Uint8Array> | undefined;
  #stopListening: (() => void) | undefined;
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #hasLeft = false;

  constructor(
    settings: HttpSettings,
    peer: ConnectionRequest,
    request: Request,
    resolve: (response: Response) => void,
  ) {
    super(settings, peer);
    this.#request = request;
    this.#resolve = resolve;
  }

  get unsentBytes(): number {
    return QUEUED_BYTES - (this.#events?.desiredSize ?? QUEUED_BYTES);
  }

  get isBackedUp(): boolean {
    return this.unsentBytes >= QUEUED_BYTES;
  }

  write(event: Frame): void {
    if (!this.#hasLeft) this.#events?.enqueue(Buffer.from(event));
    this.place.weigh();
  }

  destroy(): void {
    if (!this.#hasLeft) this.#events?.error(new Error('The stream was cut off'));
    this.#resolve(new Response(null, { status: 503 }));
    this.#leave();
  }

  protected readBody(): void {
    this.#stopListening = onAbort(this.#request.signal, () => this.destroy());
    const read = async (): Promise<void> => {
      const reader = (this.#request.body as ReadableStream<Uint8Array> | null)?.getReader();
      this.#reader = reader;
      for (let chunk; (chunk = (await reader?.read())?.value);) {
        this.onChunk(Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length));
      }
      if (this.#hasLeft) return;
      this.onBodyEnd();
    };
    read().catch((cause: unknown) => {
      const problem = 'The body could not be read: has middleware read it? Give it a clone.';
      if (this.#request.signal.aborted) return this.destroy();
      this.place.clients.warn('body taken', () => new Error(problem, { cause }));
      this.refuse({ status: 500, error: internalError(cause) });
    });
  }

  protected respond(status: number, headers: string[], body: Frame | undefined): void {
    const isEmpty = [204, 205, 304].includes(status);
    this.#resolve(new Response(isEmpty ? null : body, { status, headers: headersOf(headers) }));
    // The answer is being given, so the call has yet to leave the connection's books.
    queueMicrotask(() => this.#leave());
  }

  protected beginEvents(headers: string[]): void {
    const source = {
      start: (controller: ReadableStreamDefaultController<Uint8Array>) =>
        void (this.#events = controller),
      pull: () => this.place.connection?.onDrain(),
      cancel: () => this.#leave(),
    };
    const body = new ReadableStream(
      source,
      new ByteLengthQueuingStrategy({ highWaterMark: QUEUED_BYTES }),
    );
    this.#resolve(new Response(body, { headers: headersOf(headers) }));
  }

  protected endEvents(): void {
    if (!this.#hasLeft) this.#events?.close();
    queueMicrotask(() => this.#leave());
  }

  #leave(): void {
    this.#hasLeft = true;
    this.#stopListening?.();
    this.#reader?.cancel().catch(() => undefined);
    this.place.connection?.onClosed('The request has ended');
    this.place.leave();
  }
}

export function handleFetch(settings: HttpSettings, request: Request): Promise<Response> {
  const { host, pathname, search, protocol } = new URL(request.url);
  const headers = { host, ...Object.fromEntries(request.headers) };
  const peer = {
    transport: 'http',
    remoteAddress: undefined,
    headers,
    url: pathname + search,
    request,
  } as const;
  // The address that was reached is not known, so it is taken for the one that needs most care.
  const socket = { localAddress: '127.0.0.1', ...(protocol === 'https:' && { encrypted: true }) };
  return new Promise((resolve) =>
    new FetchExchange(settings, peer, request, resolve).serve(request.method, socket),
  );
}
