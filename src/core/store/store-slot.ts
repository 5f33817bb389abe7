import { expectedError } from '../messages/message-error';
import type { Registration } from '../registry/registry';
import { describeCause } from '../messages/cause';
import { type StartupProblem } from '../registry/startup-error';
import type { Report } from '../report';
import { jobRouteOf } from './jobs';
import type { Store } from './store';
import { OPEN, type StoreSource } from './store-source';

const GIVE_A_STORE =
  "Give FrontController.create the option store, such as sqliteStore('app.db') of pigeonhole/sqlite, or give the command --store.";

/** A front controller's store, if it has one, from its opening to its close. */
export class StoreSlot {
  /** Set once it is open. */
  store: Store | undefined = undefined;
  readonly #source: StoreSource | undefined;
  readonly #report: Report;
  #opening: Promise<Store> | undefined;
  #isClosed = false;

  constructor(source: StoreSource | undefined, report: Report) {
    this.#source = source;
    this.#report = report;
  }

  /** What keeps the store from opening at start-up. */
  async openAtStart(): Promise<StartupProblem[]> {
    return this.#source && !this.#source.isLazy ? this.#problemsOfOpening() : [];
  }

  /** Rejects with what keeps it from opening, and tries again when it is next needed. */
  async open(): Promise<Store> {
    if (this.#isClosed)
      throw expectedError('UNAVAILABLE', 'The front controller is closed, and its store with it');
    if (!this.#source) throw new TypeError(`Jobs need a store. ${GIVE_A_STORE}`);
    const opening = (this.#opening ??= this.#source[OPEN](this.#report));
    try {
      const store = await opening;
      if (!this.#isClosed) this.store = store;
      return store;
    } catch (error) {
      if (this.#opening === opening) this.#opening = undefined;
      throw error;
    }
  }

  /** What keeps the store from running these routes, each of which is keyed or has `@Job` or `@Schedule`. */
  async problemsOf(registrations: readonly Registration[]): Promise<StartupProblem[]> {
    const problems = this.#source ? await this.#problemsOfOpening() : [];
    if (problems.length > 0) return problems;
    const found = registrations.flatMap((each) => this.#problemOf(each) ?? []);
    // The routes of a keyed class all have the same one.
    return [...new Map(found.map((problem) => [JSON.stringify(problem), problem])).values()];
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.store = undefined;
    const store = await this.#opening?.catch(() => undefined);
    await store?.close().catch(this.#report);
  }

  #problemOf(registration: Registration): StartupProblem | undefined {
    const { info, schedule, keyed } = registration;
    const { plugin, file, controller, method } = info;
    const place = {
      plugin,
      file,
      controller,
      method: keyed && !this.store?.states ? undefined : method,
    };
    const what = keyed ? 'A keyed controller' : schedule ? '@Schedule' : '@Job';
    if (!this.store) return { ...place, message: `${what} needs a store.`, remedy: GIVE_A_STORE };
    try {
      return void this.store.check(jobRouteOf(registration));
    } catch (error) {
      const message = 'The store cannot run it as it is declared.';
      return { ...place, message, remedy: describeCause(error) };
    }
  }

  #problemsOfOpening(): Promise<StartupProblem[]> {
    const message = `The store ${this.#source?.location} cannot be opened.`;
    return this.open().then(
      () => [],
      (cause: unknown) => [{ message, remedy: describeCause(cause), cause }],
    );
  }
}
