import { existsSync } from 'node:fs';
import type { StoreSource } from '../core/store/store-source';
import type { JobWorker } from '../core/messages/jobs';
import type { FrontController } from '../index';
import type { NatsFlags } from './nats-address';
import { DEFAULT_STORE, storeAt, whenNeeded, type StoreConfig } from './store-address';
import { say } from './terminal';

const LOOK_MILLISECONDS = 1000;

/** The store of `dev` and `serve`, and the worker that runs its jobs once it is open. */
export class ServedJobs {
  #source: StoreSource | undefined;
  #isOpen = false;
  #front: FrontController | undefined;
  #options: StoreConfig['jobs'];
  #worker: JobWorker | undefined;
  #watch: NodeJS.Timeout | undefined;

  /** With `isShared` there are other machines, each of which would have a default store of its own. */
  async storeFor(
    flags: NatsFlags & { store?: string },
    config: StoreConfig,
    isShared: boolean,
  ): Promise<StoreSource | undefined> {
    const address = flags.store ?? config.store;
    this.#options = config.jobs;
    this.#isOpen = address !== undefined;
    if (address !== undefined) this.#source = await storeAt(address, flags, config);
    else if (!isShared) this.#source = whenNeeded(DEFAULT_STORE, () => this.#onOpen());
    return this.#source;
  }

  async start(front: FrontController): Promise<void> {
    this.#front = front;
    if (this.#isOpen) return this.#work(front);
    // Another process may make the file, with a job in it. Any use opens it.
    const openIfThere = (): unknown =>
      existsSync(DEFAULT_STORE) && front.jobs.counts().catch(() => undefined);
    if (this.#source) this.#watch = setInterval(openIfThere, LOOK_MILLISECONDS).unref();
  }

  /** A worker that is still starting closes with its front controller. */
  async close(): Promise<void> {
    clearInterval(this.#watch);
    this.#front = undefined;
    await this.#worker?.close();
  }

  #onOpen(): void {
    clearInterval(this.#watch);
    this.#isOpen = true;
    if (this.#front) this.#work(this.#front).catch((error: Error) => say(error.message));
  }

  async #work(front: FrontController): Promise<void> {
    say(`Jobs and state are kept in ${this.#source?.location}`);
    if (this.#options !== false) this.#worker = await front.jobs.work(this.#options);
  }
}
