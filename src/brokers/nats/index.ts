export { connectNats, type ConnectNatsOptions, type NatsClient } from './connect-nats';
export type { DeadLetter } from './queue/dead-letters';
export { shareRooms } from './rooms/share-rooms';
export { serveNats, type NatsWorker, type ServeNatsOptions } from './serve-nats';
export type { ConnectionStatus } from '../../wire/remote-calls';
