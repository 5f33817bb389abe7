import { closeTimeout } from '../deadline';
import type { CloseOptions } from '../messages/dispatcher';
import type { Rooms } from '../messages/rooms';
import { PolicyBuilder } from '../policies/policy-builder';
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

/** The parts behind one front controller. */
export interface Engine {
  readonly report: Report;
  readonly table: RouteTable;
  readonly router: Router;
  readonly mounts: Mounts;
  readonly rooms: Rooms;
  readonly backend: Backend;
  close(options: CloseOptions | undefined): Promise<void>;
}

interface EngineOptions {
  resolve?: Resolve | undefined;
  fallback?: Method | undefined;
  onError?: OnError | undefined;
}

/** Makes the parts and gives each what it needs. None of them knows the whole. */
export function assemble({ resolve, fallback, onError }: EngineOptions): Engine {
  const report = reporter(onError);
  const table = new RouteTable(fallback);
  const gate = new Gate();
  const running = new RunningMessages();
  const localRooms = new LocalRooms();
  const rooms = roomsOver(localRooms, report);
  const lifecycle = new Lifecycle(resolve, report);
  const mounts = new Mounts(table, gate, running, {
    lifecycle,
    policies: new PolicyBuilder(),
    report,
  });
  const shutdown = new Shutdown(gate, running, mounts);
  const close = async (
    options: CloseOptions | undefined,
    caller?: RunningMessage,
  ): Promise<void> => {
    await shutdown.close(closeTimeout(options, report), caller);
  };
  const router: Router = new Router(table, gate, {
    report,
    rooms,
    running,
    dispatcherFor: (sender) =>
      nestedDispatcher(sender, router, (options) => close(options, sender.running)),
  });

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
    registrations: () => table.registrations(),
    hasListeners: (id) => table.hasListeners(id),
    isMounted: (plugin) => mounts.has(plugin),
    callers: async (closed) =>
      new Set((await shutdown.callersOf(closed)).map(({ delivery }) => delivery)),
    onRoutesChange: (listener) => mounts.onRoutesChange(listener),
    onClose: (listener) => shutdown.onClose(listener),
  };
  return { report, table, router, mounts, rooms, backend, close };
}
