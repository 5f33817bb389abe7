export { connectNats, type ConnectNatsOptions, type NatsClient } from './connect-nats';
export type { DeadLetter } from '../../core/messages/jobs';
export { natsStore } from './nats-store';
export { shareRooms } from './rooms/share-rooms';
export { serveNats, type NatsWorker, type ServeNatsOptions } from './serve-nats';
export type { ConnectionStatus } from '../../wire/remote-calls';
