export type { ServeMqttOptions } from './options';
export { serveMqtt, type MqttWorker } from './serve-mqtt';
