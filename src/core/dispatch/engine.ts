import { closeTimeout } from '../deadline';
import { FrontJobs } from '../jobs/front-jobs';
import { JobChecker } from '../jobs/job-checker';
import { KeyedScope } from '../keyed/keyed-scope';
import { StoreSlot } from '../store/store-slot';
import type { StoreSource } from '../store/store-source';
import type { CloseOptions } from '../messages/dispatcher';
import { JobDied, type Jobs } from '../messages/jobs';
import type { Presence, Rooms } from '../messages/rooms';
import { PolicyBuilder } from '../policies/policy-builder';
import { heed } from '../registry/findings';
import type { Class, HooksSource } from '../registry/hooks';
import { reporter, type OnError, type Report } from '../report';
import { roomsOver } from '../rooms/all-rooms';
import { LocalRooms } from '../rooms/local-rooms';
import { Lifecycle, type Resolve } from '../scopes/lifecycle';
import type { Backend } from './backend';
import type { Delivery } from './invocation/delivery';
import type { Method } from './invocation/destination';
import { Gate } from './invocation/gate';
import { RunningMessages, type RunningMessage } from './invocation/running-messages';
import { nestedDispatcher } from './nested-dispatcher';
import { Router } from './router';
import { Mounts } from './routes/mounts';
import { RouteTable } from './routes/route-table';
import { Shutdown } from './shutdown';
import { StoreObservers } from './store-observers';

/** The parts behind one front controller. */
export interface Engine {
  readonly report: Report;
  readonly table: RouteTable;
  readonly router: Router;
  readonly mounts: Mounts;
  readonly rooms: Rooms & Presence;
  readonly jobs: Jobs;
  readonly backend: Backend;
  /** Opens the store and mounts what `create` was given. If that fails, nothing stays open. */
  start(controllers: readonly Class[], hooks: readonly HooksSource[]): Promise<void>;
  close(options: CloseOptions | undefined): Promise<void>;
}

interface EngineOptions {
  resolve?: Resolve | undefined;
  fallback?: Method | undefined;
  onError?: OnError | undefined;
  store?: StoreSource | undefined;
}

/** Makes the parts and gives each what it needs. None of them knows the whole. */
export function assemble({ resolve, fallback, onError, store }: EngineOptions): Engine {
  const report = reporter(onError);
  const table = new RouteTable(fallback);
  const gate = new Gate();
  const running = new RunningMessages();
  const localRooms = new LocalRooms();
  const rooms = roomsOver(localRooms, report);
  const lifecycle = new Lifecycle(resolve, report);
  const slot = new StoreSlot(store, report);
  const storeObservers = new StoreObservers({
    location: store?.location ?? '',
    census: async () => (await slot.store?.census()) ?? [],
  });
  const checker = new JobChecker({
    report,
    inputOf: (id) => table.handlerOf(id)?.input,
    traceMeta: () => table.observers.map((each) => each.traceMeta?.() ?? {}),
  });
  const mounts = new Mounts(table, gate, running, {
    lifecycle,
    policies: new PolicyBuilder(),
    keyed: new KeyedScope({ slot, lifecycle, checker, report }),
    store: slot,
    report,
  });
  const shutdown = new Shutdown(gate, running, mounts, () => {
    storeObservers.follow([]);
    return jobs.close();
  });
  const close = async (
    options: CloseOptions | undefined,
    caller?: RunningMessage,
  ): Promise<void> => {
    await shutdown.close(closeTimeout(options, report), caller);
  };
  const remote = (delivery: Delivery): Delivery => ((delivery.isRemote = true), delivery);
  const backend: Backend = {
    report,
    localRooms,
    get isOpen(): boolean {
      return gate.isOpen;
    },
    get observers(): Backend['observers'] {
      return table.observers;
    },
    dispatch: (id, payload, delivery, isAccepted) =>
      router.dispatch(id, payload, remote(delivery), isAccepted),
    publish: (id, payload, delivery, isAccepted) =>
      router.publish(id, payload, remote(delivery), isAccepted),
    announce: (letter, delivery) => router.publish(JobDied, letter, delivery, true),
    registrations: () => table.registrations(),
    hasListeners: (id) => table.hasListeners(id),
    isMounted: (plugin) => mounts.has(plugin),
    callers: async (closed) =>
      new Set((await shutdown.callersOf(closed)).map(({ delivery }) => delivery)),
    onRoutesChange: (listener) => mounts.onRoutesChange(listener),
    onClose: (listener, hasLastWord) => shutdown.onClose(listener, hasLastWord),
  };
  const jobs: FrontJobs = new FrontJobs(slot, backend, checker);
  const router: Router = new Router(table, gate, {
    report,
    rooms,
    jobs: jobs.ofContext,
    running,
    dispatcherFor: (sender) =>
      nestedDispatcher(sender, router, (options) => close(options, sender.running)),
  });

  if (store) mounts.onRoutesChange(() => Promise.resolve(storeObservers.follow(table.observers)));

  const start: Engine['start'] = async (controllers, hooks) => {
    try {
      if (store) heed({ problems: await slot.openAtStart(), warnings: [] }, report);
      await mounts.mount(undefined, controllers, hooks, 0);
    } catch (error) {
      await slot.close();
      throw error;
    }
    table.build();
  };
  return { report, table, router, mounts, rooms, jobs: jobs.ofFront, backend, start, close };
}
