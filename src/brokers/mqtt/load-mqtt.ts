import { optionalPeer } from '../../core/optional-peer';

export const mqtt = optionalPeer('MQTT', 'mqtt@5', () => {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- An import cannot be caught.
  return require('mqtt') as typeof import('mqtt');
});
