import { basename } from 'node:path';
import type { Msg } from '@nats-io/transport-node';
import { show } from '../../core/messages/id';
import type { Registration } from '../../core/registry/registry';
import { throttled } from '../../core/report';
import { isRecord } from '../../wire/json';
import type { Broker } from './broker';
import { jsonIn } from './envelope';
import { digest } from './subjects';

/** What two copies of one app have in common, wherever they run, and two apps hardly do. */
function fingerprintOf(registrations: readonly Registration[]): string {
  const routes = registrations
    .filter(({ info }) => info.plugin === undefined || info.listener)
    .map(({ info, type, member }) => {
      const method = info.listener && (type.prototype as Record<string | symbol, unknown>)[member];
      return `${info.id} ${info.controller}.${info.method} ${typeof method === 'function' ? String(method) : ''}`;
    });
  return digest([basename(process.argv[1] ?? ''), ...routes.sort()].join('\n'));
}

/**
 * Workers without a `service` share an event if their listeners have the same names. They greet
 * each other, so that both sides hear of it when they are not the same app.
 */
export class Namesakes {
  readonly subject: string;
  readonly #broker: Broker;
  readonly #warn: ReturnType<typeof throttled>;
  #app = '';
  /** The id of each shared event, by a hash of its subject and queue group. */
  #shares = new Map<string, string>();

  constructor(broker: Broker) {
    this.#broker = broker;
    this.#warn = throttled(broker.report);
    this.subject = broker.subjects.under('control', 'listeners');
    broker.onChange(() => this.greet());
  }

  /** `queues` has the queue group for the id of each event that is shared by names alone. */
  set(queues: ReadonlyMap<string, string>, registrations: readonly Registration[]): void {
    this.#shares = new Map(
      [...queues].map(([id, queue]) => [digest(`${queue} ${id}`).slice(0, 16), id]),
    );
    if (queues.size > 0) this.#app = fingerprintOf(registrations);
  }

  greet(isAnswer = false): void {
    if (this.#shares.size === 0) return;
    const greeting = { v: 1, app: this.#app, shares: [...this.#shares.keys()], isAnswer };
    this.#broker.tell(this.subject, JSON.stringify(greeting));
  }

  hear({ data }: Msg): void {
    const other = jsonIn(data);
    if (!isRecord(other) || other.app === this.#app || !Array.isArray(other.shares)) return;
    const id = this.#shares.get(
      other.shares.find((share: string) => this.#shares.has(share)) as string,
    );
    if (id === undefined) return;
    if (!other.isAnswer) this.greet(true);
    this.#warn(
      'namesake',
      () =>
        `Another app, or another version of this one, has listeners of the same names for the event ${show(id)}, ` +
        'so each event reaches only one of the two. Give serveNats the option service.',
    );
  }
}
