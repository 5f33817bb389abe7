import {
  AckPolicy,
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  jetstreamManager,
  RetentionPolicy,
  StorageType,
  type ConsumerConfig,
  type ConsumerInfo,
  type JetStreamManager,
  type StreamConfig,
  type StreamInfo,
} from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { show } from '../../../core/messages/id';
import { MessageError } from '../../../core/messages/message-error';
import { warning } from '../../../core/report';
import { unavailable, type Broker } from '../broker';
import type { StreamKind } from '../subjects';

export interface StreamOptions {
  /** Copies of each stream in a cluster, where it does not exist yet. The default is 1. */
  replicas?: number | undefined;
  /** The most that each stream may hold, where it does not exist yet. The default is no limit. */
  maxBytes?: number | undefined;
  /** The JetStream domain that holds the streams, if it is not that of the server. */
  domain?: string | undefined;
}

export type ConsumerSettings = Partial<ConsumerConfig> & {
  durable_name: string;
  filter_subject: string;
};

const TOO_MANY_PENDING = 10121;
const MAX_BYTES_REQUIRED = 10113;
const MOST_ATTEMPT_BYTES = 16 * 1024 * 1024;
/** Longer than the longest pause between two attempts. */
const ATTEMPT_LIFETIME = 30 * 24 * 3600 * 1000;

export function hasCode(error: unknown, code: number): boolean {
  return error instanceof JetStreamApiError && error.code === code;
}

/** What exists is never updated: its settings may be an operator's. */
async function ensure<T>(
  find: () => Promise<T>,
  missing: number,
  add: () => Promise<T>,
): Promise<T> {
  try {
    return await find();
  } catch (error) {
    if (!hasCode(error, missing)) throw error;
  }
  // Another process may have made it meanwhile, with other settings.
  return add().catch((error: unknown) => find().catch(() => Promise.reject(error as Error)));
}

function checkStreamOptions({ replicas, maxBytes, domain }: StreamOptions): void {
  for (const [name, value] of Object.entries({ replicas, maxBytes })) {
    if (value !== undefined && !(Number.isSafeInteger(value) && value > 0))
      throw new RangeError(`${name} is ${show(value)}: give a whole number from 1 up.`);
  }
  if (domain !== undefined && (typeof domain !== 'string' || !/^[^\s.*>]+$/.test(domain)))
    throw new TypeError(`The domain is ${show(domain)}: give a name without spaces, . * or >.`);
}

/** The streams and consumers of one app. Each is made when it is first needed. */
export class Streams {
  readonly broker: Broker;
  readonly manager: JetStreamManager;
  readonly #options: StreamOptions;
  readonly #known = new Map<StreamKind, Promise<StreamInfo>>();

  private constructor(broker: Broker, manager: JetStreamManager, options: StreamOptions) {
    this.broker = broker;
    this.manager = manager;
    this.#options = options;
    // A broker may come back without its storage.
    broker.onChange(() => this.forget());
  }

  /** `mustExist` is for looking at a broker without leaving anything on it. */
  static async open(broker: Broker, options: StreamOptions, mustExist = false): Promise<Streams> {
    checkStreamOptions(options);
    const { domain } = options;
    const manager = await jetstreamManager(broker.connection, domain ? { domain } : {}).catch(
      (cause: unknown) => {
        const needs = domain ? `the JetStream domain ${domain}` : 'a broker started with -js';
        throw unavailable(`set up durable delivery, which needs ${needs}`, cause);
      },
    );
    const streams = new Streams(broker, manager, options);
    if (!mustExist) for (const kind of ['job', 'dead'] as const) await streams.ensure(kind);
    else if (!(await streams.find('job'))) {
      const problem = `The broker has no stream ${streams.name('job')}: check the prefix.`;
      throw new MessageError('UNAVAILABLE', problem);
    }
    return streams;
  }

  /** What the subjects of JetStream's API start with. */
  get api(): string {
    const { domain } = this.#options;
    return domain ? `$JS.${domain}.API` : '$JS.API';
  }

  name(kind: StreamKind): string {
    return this.broker.subjects.stream(kind);
  }

  forget(): void {
    this.#known.clear();
  }

  /** The stream, with a count for each of its subjects, if it exists. */
  async find(kind: StreamKind): Promise<StreamInfo | undefined> {
    try {
      const filter = { subjects_filter: this.broker.subjects.all(kind) };
      return await this.manager.streams.info(this.name(kind), filter);
    } catch (error) {
      if (hasCode(error, JetStreamApiCodes.StreamNotFound)) return undefined;
      throw unavailable(`read the stream ${this.name(kind)}`, error);
    }
  }

  /** All callers get one promise, so they go on in the order in which they came. */
  ensure(kind: StreamKind): Promise<StreamInfo> {
    const known = this.#known.get(kind);
    if (known) return known;
    const { streams } = this.manager;
    const ensured = ensure(
      () => streams.info(this.name(kind)),
      JetStreamApiCodes.StreamNotFound,
      async () => streams.add(await this.#configOf(kind)),
    ).catch((cause: unknown) => {
      this.#known.delete(kind);
      const remedy = hasCode(cause, MAX_BYTES_REQUIRED) ? ' without durable.maxBytes' : '';
      throw unavailable(`make the stream ${this.name(kind)}${remedy}`, cause);
    });
    this.#known.set(kind, ensured);
    ensured.then(
      (info) => this.#warnOfFewerReplicas(info),
      () => undefined,
    );
    return ensured;
  }

  async ensureConsumer(kind: StreamKind, settings: ConsumerSettings): Promise<ConsumerInfo> {
    const { consumers } = this.manager;
    const stream = this.name(kind);
    // The worker counts attempts: past its own limit the broker would only stop delivering.
    const config = { ack_policy: AckPolicy.Explicit, max_deliver: -1, ...settings };
    await this.ensure(kind);
    return ensure(
      () => consumers.info(stream, settings.durable_name),
      JetStreamApiCodes.ConsumerNotFound,
      () =>
        consumers.add(stream, config).catch((error: unknown) => {
          if (!hasCode(error, TOO_MANY_PENDING)) throw error;
          // Zero asks for the most that the broker allows.
          return consumers.add(stream, { ...config, max_ack_pending: 0 });
        }),
    ).catch((cause: unknown) => {
      if (hasCode(cause, JetStreamApiCodes.StreamNotFound)) this.forget();
      throw unavailable(`make a consumer for ${settings.filter_subject}`, cause);
    });
  }

  #warnOfFewerReplicas({ config: { name, num_replicas: replicas } }: StreamInfo): void {
    const { replicas: wanted = 1 } = this.#options;
    if (replicas >= wanted) return;
    const problem = `The stream ${name} exists with replicas: ${replicas}, not ${wanted}, and is left as it is.`;
    this.broker.report(
      warning(`${problem} Raise that on the broker: nats stream edit ${name} --replicas ${wanted}`),
    );
  }

  async #configOf(kind: StreamKind): Promise<Partial<StreamConfig> & { name: string }> {
    // A stream that comes later takes after the queue, whichever process happens to make it.
    const model = kind === 'job' || kind === 'dead' ? undefined : (await this.ensure('job')).config;
    const { replicas = model?.num_replicas ?? 1, maxBytes = model?.max_bytes ?? -1 } =
      this.#options;
    const config = {
      name: this.name(kind),
      subjects: [this.broker.subjects.all(kind)],
      storage: StorageType.File,
      retention: kind === 'dead' ? RetentionPolicy.Limits : RetentionPolicy.Workqueue,
      // A full stream refuses new messages and loses no old one.
      discard: DiscardPolicy.New,
      num_replicas: replicas,
      max_bytes: maxBytes,
    };
    if (kind !== 'attempt') return config;
    return {
      ...config,
      retention: RetentionPolicy.Limits,
      discard: DiscardPolicy.Old,
      max_msgs_per_subject: 1,
      max_age: nanos(ATTEMPT_LIFETIME),
      max_bytes: Math.min(maxBytes, MOST_ATTEMPT_BYTES),
    };
  }
}
