import type { WebSocket } from 'ws';
import type { Connection } from '../../core/messages/connection';
import type { AppView, Command, PresenceView, Update } from './feed';
import { CAPACITY, type Recorder } from './recorder';
import type { Sender } from './sender';

const UPDATE_MILLISECONDS = 100;
const MOST_LISTED = 100;

function presenceOf(connections: Map<Connection, string>): PresenceView {
  const members = new Map<string, number>();
  for (const { rooms } of connections.keys())
    for (const room of rooms) members.set(room, (members.get(room) ?? 0) + 1);
  return {
    connectionCount: connections.size,
    connections: [...connections].slice(0, MOST_LISTED).map(([{ id, rooms }, transport]) => ({
      id,
      transport,
      rooms: [...rooms].slice(0, MOST_LISTED),
    })),
    roomCount: members.size,
    rooms: [...members].slice(0, MOST_LISTED).map(([name, members]) => ({ name, members })),
  };
}

/** Keeps one page up to date, and obeys it. `currentApp` gives another object after each change. */
export function feedPage(
  socket: WebSocket,
  recorder: Recorder,
  sender: Sender,
  currentApp: () => AppView,
): void {
  let version = 0;
  let shown: AppView | undefined;
  let timer: NodeJS.Timeout | undefined;
  const update = (): void => {
    const app = currentApp();
    const next: Update = {
      app: app === shown ? undefined : app,
      presence: presenceOf(recorder.connections),
      answer: sender.answer,
      entries: recorder.changedSince(version),
      total: recorder.total,
      capacity: CAPACITY,
    };
    [version, shown, timer] = [recorder.version, app, undefined];
    socket.send(JSON.stringify(next));
  };
  const obey = async (data: Buffer): Promise<void> => {
    const command = JSON.parse(data.toString()) as Command;
    if (command.type === 'next') timer ??= setTimeout(update, UPDATE_MILLISECONDS);
    else if (command.type === 'stop') sender.stop();
    else if (command.type === 'send') await sender.send(command);
    else throw new TypeError('Unknown command');
  };
  socket.on(
    'message',
    (data: Buffer) => void obey(data).catch(() => socket.close(1008, 'Not a command')),
  );
  socket.on('error', () => socket.terminate());
  socket.on('close', () => {
    clearTimeout(timer);
    sender.close();
  });
  update();
}
