import { missingPeer } from '../../core/missing-peer';

function load(): typeof import('mqtt') {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- An import cannot be caught.
    return require('mqtt') as typeof import('mqtt');
  } catch (cause) {
    throw missingPeer('MQTT', 'mqtt@5', cause);
  }
}

export const mqtt = load();
