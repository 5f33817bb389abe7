import type { AnswerView, Command, Entry, RouteView, Sending } from '../feed.js';
import { byId, element, setText } from './dom.mjs';

const field = (id: string): HTMLInputElement => byId(id);

function parsed<Value>(text: string | undefined): Value | undefined {
  return text?.trim() ? (JSON.parse(text) as Value) : undefined;
}

function jsonIn<Value>(id: string): Value | undefined {
  try {
    return parsed(field(id).value);
  } catch (cause) {
    field(id).closest('details')?.setAttribute('open', '');
    field(id).focus();
    throw new Error(`Write the ${id} as JSON: ${(cause as Error).message}`, { cause });
  }
}

/** The list of routes, and the form that sends to one. */
export class SendForm {
  readonly #command: (command: Command) => void;
  #routes: RouteView[] = [];
  #route: RouteView | undefined;

  constructor(command: (command: Command) => void) {
    this.#command = command;
    byId('stop').onclick = () => command({ type: 'stop' });
    field('id').oninput = () => this.#describe(this.#named());
    byId('form').onsubmit = (event) => {
      event.preventDefault();
      const { id = field('id').value, kind = 'call' } = this.#route ?? {};
      this.#send(() => ({ id, kind, payload: jsonIn('payload'), meta: jsonIn('meta') }));
    };
  }

  resend({ id, kind, payload, meta }: Entry): void {
    if (kind !== 'push')
      this.#send(() => ({ id, kind, payload: parsed(payload.text), meta: parsed(meta?.text) }));
  }

  showRoutes(routes: RouteView[]): void {
    this.#routes = routes;
    const buttons = routes.map((route) => {
      const about = route.kind === 'call' ? route.handler : `${route.handler} · ${route.kind}`;
      const button = element(
        'button',
        '',
        element('code', '', String(route.id)),
        element('small', '', about),
      );
      button.onclick = () => {
        this.#choose(route);
        field('payload').focus();
      };
      return button;
    });
    byId('routes').replaceChildren(...buttons);
    const first = routes.find(({ kind }) => kind !== 'event');
    if (field('id').value === '' && first) this.#choose(first);
    else this.#describe(this.#named());
  }

  showAnswer({ lines, isRunning }: AnswerView): void {
    setText('answer', lines.join('\n') || (isRunning ? 'Waiting…' : ''));
    byId<HTMLButtonElement>('stop').disabled = !isRunning;
  }

  #named(): RouteView | undefined {
    const named = this.#routes.filter(({ id }) => String(id) === field('id').value);
    return named.find(({ handler }) => handler === this.#route?.handler) ?? named[0];
  }

  #choose(route: RouteView): void {
    field('id').value = String(route.id);
    field('payload').value = route.sample;
    this.#describe(route);
  }

  #describe(route: RouteView | undefined): void {
    this.#route = route;
    for (const [index, button] of [...byId('routes').children].entries())
      button.ariaCurrent = String(this.#routes[index] === route);
    if (!route) return byId('route').replaceChildren();
    const facts = Object.entries(route.facts).flatMap(([label, text]) => [
      element('dt', '', label),
      element('dd', '', text),
    ]);
    const schemas = Object.entries(route.schemas).map(([label, schema]) =>
      element(
        'details',
        '',
        element('summary', '', `${label} schema`),
        element('pre', '', JSON.stringify(schema, undefined, 2)),
      ),
    );
    byId('route').replaceChildren(
      element('h2', '', 'Route'),
      element('dl', '', ...facts),
      ...schemas,
    );
  }

  #send(read: () => Pick<Sending, 'id' | 'kind' | 'payload' | 'meta'>): void {
    try {
      this.#command({
        type: 'send',
        ...read(),
        headers: jsonIn('headers'),
        query: field('query').value,
      });
      setText('mistake', '');
    } catch (error) {
      setText('mistake', (error as Error).message);
    }
  }
}
