import { describeCause } from '../../core/messages/cause';
import type { FrontController, MessageResponse } from '../../index';
import { connect, type Client } from '../../wire/client';
import { serve, type ServeOptions, type Server } from '../../wire/server';
import type { AnswerView, Sending } from './feed';
import { isToken } from './page-server';
import { snapshot } from './snapshot';

const TOKEN_HEADER = 'x-pigeonhole-dev';
const LINES_KEPT = 20;

/** An address for the page alone, so that it reaches an app of any transport and wire format. */
export function serveSenders(
  front: FrontController,
  token: string,
  app: ServeOptions = {},
): Promise<Server> {
  const { authenticate = () => true, ordered, publishable, maxMessageBytes } = app;
  return serve(front, 'ws://127.0.0.1:0', {
    ordered,
    publishable,
    maxMessageBytes,
    authenticate: (request) =>
      isToken(request.headers[TOKEN_HEADER], token) && authenticate(request),
  });
}

/** One page's client. It connects at its first message, and again once the connection has ended. */
export class Sender {
  answer: AnswerView = { lines: [], isRunning: false };
  readonly #url: string;
  readonly #token: string;
  #line: { credentials: string; client: Promise<Client> } | undefined;
  #reading: { stopper: AbortController; isStream: boolean } | undefined;

  constructor(url: string, token: string) {
    this.#url = url;
    this.#token = token;
  }

  /** An earlier call goes on, but an earlier stream ends, since nobody reads it any longer. */
  async send(message: Sending): Promise<void> {
    const { id, payload, meta } = message;
    if (this.#reading?.isStream) this.stop();
    const [stopper, isStream] = [new AbortController(), message.kind === 'stream'];
    const { signal } = stopper;
    this.#reading = { stopper, isStream };
    const answer: AnswerView = (this.answer = { lines: [], isRunning: true });
    const show = (response: MessageResponse): void => {
      const line = response.ok
        ? snapshot(response.value).text || 'Done'
        : `${response.error.code}: ${response.error.message}`;
      if (answer.lines.push(line) > LINES_KEPT) answer.lines.shift();
    };
    try {
      const client = await this.#client(message);
      if (message.kind === 'event') {
        if (meta) throw new Error('A client cannot give an event meta: leave it empty.');
        answer.lines.push(client.notify(id, payload) ? 'Published' : 'Not sent');
      } else if (!isStream) show(await client.dispatch(id, payload, { meta, signal }));
      else for await (const item of client.stream(id, payload, { meta, signal })) show(item);
    } catch (error) {
      answer.lines.push(describeCause(error));
    }
    answer.isRunning = false;
  }

  stop(): void {
    this.#reading?.stopper.abort();
  }

  close(): void {
    this.stop();
    this.#hangUp();
  }

  #hangUp(): void {
    this.#line?.client.then((client) => client.close({ timeout: 0 })).catch(() => undefined);
    this.#line = undefined;
  }

  #client({ headers, query }: Sending): Promise<Client> {
    const credentials = JSON.stringify([headers, query]);
    if (this.#line?.credentials === credentials) return this.#line.client;
    this.#hangUp();
    const forget = (): void => {
      if (this.#line?.client === client) this.#line = undefined;
    };
    const client: Promise<Client> = connect(Object.assign(new URL(this.#url), { search: query }), {
      headers: { ...headers, [TOKEN_HEADER]: this.#token },
      reconnect: false,
      onStatus: (_, reason) => reason && forget(),
    });
    client.catch(forget);
    this.#line = { credentials, client };
    return client;
  }
}
