import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { RPCClient } from 'ocpp-rpc';

// What a real site would have already: a broker, and a charging point.

/** Resolves to the address of a broker on loopback, which ends with this process. */
export function startNats(port: string): Promise<string> {
  // Debian puts it in a folder that only root has on its PATH.
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  const broker = spawn('nats-server', ['-a', '127.0.0.1', '-p', port], { env });
  process.once('exit', () => broker.kill());
  return new Promise((resolve, reject) => {
    createInterface(broker.stderr).on('line', (line) => {
      if (line.includes('Listening for client')) resolve(`nats://127.0.0.1:${port}`);
    });
    broker.once('error', () => reject(new Error('Install nats-server, or set NATS_URL.')));
    broker.once('close', () => reject(new Error('NATS did not start. Try another NATS_PORT.')));
  });
}

export async function simulatePoint(endpoint: string, identity: string): Promise<void> {
  const options = { endpoint, identity, protocols: ['ocpp1.6'], strictMode: true };
  const point = new RPCClient(options as ConstructorParameters<typeof RPCClient>[0]);
  point.handle('RemoteStartTransaction', () => Promise.resolve({ status: 'Accepted' }));
  await point.connect();
  await point.call('BootNotification', { chargePointVendor: 'Acme', chargePointModel: 'Wallbox' });
}
