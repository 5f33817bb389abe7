import { finishesWithin } from '../../../core/deadline';
import { backendOf } from '../../../core/dispatch/backend';
import type { FrontController } from '../../../core/dispatch/front-controller';
import { Broker, type BrokerOptions } from '../broker';
import { checkNatsOptions } from '../options';
import { SharedRooms } from './shared-rooms';

/** How long a closing front controller's members get to leave, so that the others hear of it. */
const FAREWELL_MILLISECONDS = 2000;

/**
 * Joins a front controller's rooms to those of every other machine that has the same prefix.
 *
 * @example
 * const sharing = await shareRooms(front, { servers: 'nats://127.0.0.1:4222' });
 */
export async function shareRooms(
  front: FrontController,
  options: BrokerOptions = {},
): Promise<{ close(): Promise<void> }> {
  const backend = backendOf(front);
  const { localRooms } = backend;
  checkNatsOptions('shareRooms', options, backend.report);
  const broker = await Broker.open({ noEcho: true, ...options }, backend.report);
  if (localRooms.remote || !backend.isOpen) {
    await broker.close();
    if (!backend.isOpen) return { close: () => Promise.resolve() };
    throw new Error('This front controller shares its rooms already: close that first.');
  }
  const rooms = (localRooms.remote = new SharedRooms(backend, broker));
  for (const room of localRooms.names()) rooms.onOpened(room);

  const leave = async (): Promise<void> => {
    stopListening();
    localRooms.remote = undefined;
    rooms.leave();
    await broker.close();
  };
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= leave());
  const stopListening = backend.onClose(async () => {
    const vacant = new Promise<void>((resolve) => (rooms.onVacant = resolve));
    if (localRooms.names().length > 0) await finishesWithin(vacant, FAREWELL_MILLISECONDS);
    await close();
  });
  try {
    await broker.confirmStart();
  } catch (error) {
    await close();
    throw error;
  }
  return { close };
}
