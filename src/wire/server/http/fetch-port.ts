import { onAbort } from '../../../core/cancellation';
import { internalError } from '../../../core/messages/message-error';
import type { Codec } from '../../calls/codec';
import type { Frame } from '../../framing/framing';
import { HttpExchange, type HttpSettings } from './exchange';
import type { BodySink, HttpPort, PortEvents, ResponseHeaders } from './port';

/** How much of a stream may wait for its reader. */
const QUEUED_BYTES = 64 * 1024;

/** A request in the terms of the Fetch standard. */
class FetchPort implements HttpPort {
  readonly #request: Request;
  readonly #resolve: (response: Response) => void;
  #events!: PortEvents;
  #stream: ReadableStreamDefaultController<Uint8Array> | undefined;
  #stopListening: (() => void) | undefined;
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #isGone = false;

  constructor(request: Request, resolve: (response: Response) => void) {
    this.#request = request;
    this.#resolve = resolve;
  }

  get unsentBytes(): number {
    return QUEUED_BYTES - (this.#stream?.desiredSize ?? QUEUED_BYTES);
  }

  get isBackedUp(): boolean {
    return this.unsentBytes >= QUEUED_BYTES;
  }

  start(events: PortEvents): void {
    this.#events = events;
  }

  readBody(sink: BodySink, { endpoint }: Codec): void {
    this.#stopListening = onAbort(this.#request.signal, () => this.destroy());
    const read = async (): Promise<void> => {
      const reader = (this.#request.body as ReadableStream<Uint8Array> | null)?.getReader();
      this.#reader = reader;
      for (let chunk; (chunk = (await reader?.read())?.value);)
        sink.onChunk(Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length));
      sink.onEnd();
    };
    read().catch((cause: unknown) => {
      const problem = 'The body could not be read: has middleware read it? Give it a clone.';
      if (this.#request.signal.aborted) return this.destroy();
      endpoint.warn('body taken', () => new Error(problem, { cause }));
      sink.onRefused({ status: 500, error: internalError(cause) });
    });
  }

  respond(status: number, headers: ResponseHeaders, body: Frame | undefined): void {
    const isEmpty = [204, 205, 304].includes(status);
    this.#resolve(new Response(isEmpty ? null : body, { status, headers }));
    // The answer is being given, so its call has yet to end.
    queueMicrotask(() => this.#leave());
  }

  beginEvents(headers: ResponseHeaders): void {
    const source = {
      start: (controller: ReadableStreamDefaultController<Uint8Array>) =>
        void (this.#stream = controller),
      pull: () => this.#events.onProgress(),
      cancel: () => this.#leave(),
    };
    const strategy = new ByteLengthQueuingStrategy({ highWaterMark: QUEUED_BYTES });
    this.#resolve(new Response(new ReadableStream(source, strategy), { headers }));
  }

  write(event: Frame): void {
    if (!this.#isGone) this.#stream?.enqueue(Buffer.from(event));
  }

  end(): void {
    if (!this.#isGone) this.#stream?.close();
    queueMicrotask(() => this.#leave());
  }

  destroy(): void {
    if (!this.#isGone) this.#stream?.error(new Error('The stream was cut off'));
    this.#resolve(new Response(null, { status: 503 }));
    this.#leave();
  }

  #leave(): void {
    this.#isGone = true;
    this.#stopListening?.();
    this.#events.onGone();
    this.#reader?.cancel().catch(() => undefined);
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
    new HttpExchange(settings, peer, new FetchPort(request, resolve)).serve(request.method, socket),
  );
}
