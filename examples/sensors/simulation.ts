import { spawn } from 'node:child_process';
import { connectAsync } from 'mqtt';

// What a real site would have already: a broker, and devices that publish to it.

/** Resolves to the address of a broker on loopback, which ends with this process. */
export function startMosquitto(port: string): Promise<string> {
  // Debian puts it in a folder that only root has on its PATH.
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  const broker = spawn('mosquitto', ['-p', port], { env, stdio: ['ignore', 'ignore', 'pipe'] });
  process.once('exit', () => broker.kill());
  return new Promise((resolve, reject) => {
    let log = '';
    const watch = (text: Buffer): void => {
      log += String(text);
      if (!log.includes(' running\n') || log.includes('already in use')) return;
      broker.stderr.off('data', watch);
      resolve(`mqtt://127.0.0.1:${port}`);
    };
    broker.stderr.on('data', watch);
    broker.once('error', () => reject(new Error('Install mosquitto, or set MQTT_URL.')));
    broker.once('close', () =>
      reject(new Error(`Mosquitto did not start. Try another PORT.\n${log}`)),
    );
  });
}

export async function simulateSensors(url: string, devices: string[]): Promise<void> {
  for (const device of devices) {
    const client = await connectAsync(url);
    const measure = (): void => {
      const celsius = Math.round(150 + Math.random() * 100) / 10;
      client.publish(`sensors/${device}/reading`, JSON.stringify({ celsius }), { qos: 1 });
    };
    measure();
    setInterval(measure, 2000);
  }
}
