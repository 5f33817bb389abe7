import type { StoreSource } from '../core/jobs/store-source';
import type { JobWorker } from '../core/messages/jobs';
import type { FrontController } from '../index';
import type { NatsFlags } from './nats-address';
import { DEFAULT_STORE, storeAt, whenNeeded, type StoreConfig } from './store-address';
import { say } from './terminal';

/** The store of `dev` and `serve`, and the worker that runs its jobs once it is open. */
export class ServedJobs {
  #source: StoreSource | undefined;
  #isOpen = false;
  #front: FrontController | undefined;
  #working: Promise<JobWorker | undefined> | undefined;

  /** With `isShared` there are other machines, each of which would have a default store of its own. */
  async storeFor(
    flags: NatsFlags & { store?: string },
    config: StoreConfig,
    isShared: boolean,
  ): Promise<StoreSource | undefined> {
    const address = flags.store ?? config.store;
    this.#isOpen = address !== undefined;
    if (address !== undefined) this.#source = await storeAt(address, flags, config);
    else if (!isShared) this.#source = whenNeeded(DEFAULT_STORE, () => this.#onOpen());
    return this.#source;
  }

  async start(front: FrontController): Promise<void> {
    this.#front = front;
    if (this.#isOpen) await (this.#working = this.#work(front));
  }

  async close(): Promise<void> {
    this.#front = undefined;
    await (await this.#working?.catch(() => undefined))?.close();
  }

  #onOpen(): void {
    this.#isOpen = true;
    if (this.#front)
      this.#working = this.#work(this.#front).catch((error: Error) => void say(error.message));
  }

  #work(front: FrontController): Promise<JobWorker> {
    say(`Jobs are kept in ${this.#source?.location}`);
    return front.jobs.work();
  }
}
